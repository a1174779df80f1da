"""Cells, columns and rows as users hold them, whether they come from a file or from Python."""
