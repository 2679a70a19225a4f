"""This package holds the benchmarks.

Each benchmark is a module with a function `run`. Most benchmarks alternate between several set-ups,
which the code calls sides, and print the ratios of their times.
"""
