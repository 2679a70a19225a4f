"""This package has the outbox, which keeps messages until the RIS or a device has them."""
