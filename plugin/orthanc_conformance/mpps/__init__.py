"""This package receives, stores and forwards Modality Performed Procedure Steps (MPPS)."""
