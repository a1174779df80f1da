"""The two verbs, `accuracy` and `posterior`."""
