"""Checks what Orthanc already holds, in the background and without changing it."""
