"""This package has the parts that all background work shares.

A `Worker` runs the work on a thread. A `Throttle` makes it give way to incoming objects. A
`RetryDelay` says when to try again after a failure. A `Lease` lets one of several nodes do it.
"""
