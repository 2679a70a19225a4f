"""This package keeps refused objects until an operator releases or deletes them."""
