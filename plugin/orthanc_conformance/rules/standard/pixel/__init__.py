"""This package has the `pixel` rules, which compare pixel data with its description.

The rules never decompress pixel data.
"""
