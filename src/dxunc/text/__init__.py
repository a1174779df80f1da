"""Rounding and plain tables, which results at every layer print themselves with. No JAX here."""
