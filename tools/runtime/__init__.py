"""Fetches and starts what the demo and the tests run on, with or without root.

Standard library only: this package is what creates the virtual environment.
"""
