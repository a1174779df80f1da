"""Users' files: data in, study files, tables and sweep stores out."""
