"""This package runs the series checks, which compare a series with other series or an order.

The identity check and the dose check are series checks. They run in the background, and run again
when their inputs change, so their findings can be revised.
"""
