"""This package decides which user may take which action, and keeps the action log."""
