"""This package has one module or package of rules for each DICOM Correction Proposal (CP)."""
