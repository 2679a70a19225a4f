"""Makes the data files in `rules/tables/` from pydicom's code tables and the standards."""
