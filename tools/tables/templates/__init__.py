"""This package generates the tables of the `template` rules.

Its source is PixelMed's transcription of PS3.16.
"""
