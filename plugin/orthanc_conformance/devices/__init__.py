"""This package counts each device's faults, and tells known faults from new ones."""
