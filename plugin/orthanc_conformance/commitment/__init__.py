"""This package makes sure that Storage Commitment succeeds only for safely stored instances."""
