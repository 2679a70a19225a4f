"""This package checks CP-326, on the Protocol Context."""
