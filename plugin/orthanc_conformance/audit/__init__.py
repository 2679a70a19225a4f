"""This package has the audit, which checks what Orthanc has already stored and changes nothing."""
