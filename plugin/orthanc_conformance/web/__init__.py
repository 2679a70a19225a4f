"""This package serves the REST routes under /conformance, and the page."""
