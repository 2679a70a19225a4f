"""This package compares the `template` rules with PixelMed's DicomSRValidator."""
