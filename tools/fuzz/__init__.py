"""Fuzzes the readers of what comes from outside.

Each target has `seeds`, `check`, and a `mutate` that changes one value and keeps the structure
around it. Changes to random bytes alone seldom get past the parser.
"""

TARGETS = ("hl7", "orders", "index", "splice", "repair", "inspection_cache", "resends", "settings")
