"""This package generates the tables of the `iod` rules."""
