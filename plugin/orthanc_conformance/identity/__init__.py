"""The identity rules: a series against the others in the archive, and against its order."""
