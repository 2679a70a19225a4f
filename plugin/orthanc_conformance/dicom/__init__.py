"""This package reads and changes DICOM as bytes.

It finds where each element lies, decodes values on demand, and replaces single elements without
touching the other bytes.
"""
