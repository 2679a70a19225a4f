"""This package records findings in Orthanc's metadata and labels, and counts them."""
