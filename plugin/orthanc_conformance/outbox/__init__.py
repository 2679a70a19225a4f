"""This package has the outbox, which keeps messages for the RIS until they are delivered."""
