"""This package holds the TLS settings, a TCP connection with a deadline, and the DICOM client."""
