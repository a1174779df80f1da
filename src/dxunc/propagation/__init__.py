"""Propagation of uncertainty. Nothing in this package knows of diagnosis."""
