"""This package holds what the tests share: real servers, clients, and builders of input."""
