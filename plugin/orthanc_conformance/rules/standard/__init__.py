"""This package has the rules that check every object against the DICOM standard as a whole.

Each rule group has its own module or package. `elements` has the checks that several groups share.
"""
