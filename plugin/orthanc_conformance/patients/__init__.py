"""This package alone answers the question whether two records are of the same patient."""
