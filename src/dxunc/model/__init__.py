"""The diagnostic model: families, measures, the assay and the study, as pure JAX."""
