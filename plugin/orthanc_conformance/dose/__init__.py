"""This package is the dose check. It compares the dose typed at the scanner with the order."""
