"""This package has the `suv` rules.

They check that a PET or NM image has what is needed to compute a standardized uptake value (SUV).
"""
