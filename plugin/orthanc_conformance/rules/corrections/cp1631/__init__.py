"""This package checks CP-1631, on the use of context groups."""
