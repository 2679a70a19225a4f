"""Development tools: set-up, demo, benchmark and fuzzing. None of this is installed."""
