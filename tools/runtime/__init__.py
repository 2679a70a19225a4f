"""Fetches and starts what the demo and the tests run on, with or without root.

It creates the virtual environment, so only `server` and `serve` may need more than the
standard library.
"""
