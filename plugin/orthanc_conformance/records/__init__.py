"""This package is the plugin's own database: SQLite by default, PostgreSQL for several nodes."""
