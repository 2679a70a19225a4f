"""Benchmarks. Each module's `run()` measures its sides in turn and prints ratios."""
