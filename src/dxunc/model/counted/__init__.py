"""Empirical groups: their tables, their smooth curves and their score region."""
