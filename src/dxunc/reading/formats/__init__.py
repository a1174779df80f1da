"""The file formats: each turns bytes into rows of cells."""
