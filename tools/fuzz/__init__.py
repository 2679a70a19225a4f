"""This package fuzzes the code that reads input from outside the plugin.

Each target is a module with three functions. `seeds` yields the first inputs, and `check` raises if
the plugin handles an input wrongly. `mutate` changes one value and keeps the structure around it,
because changes to random bytes seldom get past the parser.
"""

TARGETS = ("hl7", "orders", "index", "splice", "repair", "inspection_cache", "resends", "settings")
