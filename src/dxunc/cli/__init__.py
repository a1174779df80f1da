"""The command. Modules here import JAX only inside the functions that run, so that --help is quick."""
