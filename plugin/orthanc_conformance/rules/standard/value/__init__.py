"""This package has the `value` rules, which check each value whatever the object's IOD is."""
