"""This package checks CP-252, on character sets."""
