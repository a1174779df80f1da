"""Numbers typed in options, read as the cells of a file are."""

from dxunc.fitting.data.cells import read_number

__all__ = ["read_number"]
