"""The verbs, their results, and fitting."""
