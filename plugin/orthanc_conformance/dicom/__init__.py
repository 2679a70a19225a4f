"""DICOM as bytes: where each element lies, what its text says, and how to change one."""
