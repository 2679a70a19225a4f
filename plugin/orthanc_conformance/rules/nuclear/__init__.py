"""This package holds facts of nuclear medicine.

The `suv` rules, the hot lab and the dose check share them.
"""
