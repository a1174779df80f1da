"""The two verbs, their results and their doubts."""
