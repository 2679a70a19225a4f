"""This package keeps what the hot lab measured, such as the injected dose and its time.

The values are stored apart from the order, as an *entry*. They are added to the order each time
that the order is read.
"""
