"""Checks of a series against other objects or an order, whose findings can be revised."""
