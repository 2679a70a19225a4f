"""Fuzzes the readers of what comes from outside. Each target has `seeds` and `check`."""

TARGETS = ("hl7", "index", "splice", "repair")
