"""Grids: axes, compilation, chunks and devices."""
