"""The REST routes under /conformance, and the page."""
