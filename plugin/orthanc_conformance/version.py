"""This module holds the plugin's version number."""

__version__ = "1.1.0"
