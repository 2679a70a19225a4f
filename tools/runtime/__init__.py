"""This package fetches and starts the programs that the demo and the tests need, without root.

It also creates the virtual environment, so only `server` and `serve` may import more than the
standard library.
"""
