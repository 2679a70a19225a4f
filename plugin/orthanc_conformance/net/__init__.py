"""Outgoing network connections: TLS, a TCP connection with a deadline, and the DICOM client."""
