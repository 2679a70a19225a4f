"""This package compares the plugin's findings with dciodvfy's, attribute by attribute."""
