"""This package generates the files in `rules/tables/` from pydicom and from the standards."""
