"""This package decides whether two records describe the same patient.

Other code puts that question to `PatientMatcher` in `matcher.py`, and to nothing else. The other
modules are the parts from which the matcher builds its answers:

- `patient.py` has the data: a `Patient` and the patient's identifiers.
- `demographics.py` compares the name, birth date and sex of two records.
- `identifier_matching.py` compares the identifiers of two records, without regard to merges.
- `merges.py` stores the merges and changes of ID that the RIS has announced, and follows them.
"""
