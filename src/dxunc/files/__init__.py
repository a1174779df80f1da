"""Users' files: reading their tables, the study file, and writing whole or not at all."""
