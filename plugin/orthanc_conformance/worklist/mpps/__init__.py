"""Modality Performed Procedure Steps."""
