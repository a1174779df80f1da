"""Accuracy that depends on age, or on any other column: a study for each subgroup, and one answer for all."""
