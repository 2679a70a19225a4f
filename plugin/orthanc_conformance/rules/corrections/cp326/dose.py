"""This module defines the rule on doses that are typed at the scanner (CP-326).

The dose check applies the rule.
"""

from orthanc_conformance.rules.rule import Rule, Severity

DOSE_MISMATCH = Rule(
    "cp326-dose-mismatch",
    Severity.WARNING,
    "A PET or NM series disagrees with its order on nuclide, dose, injection time or weight.",
    "These values are typed again at the scanner, and a wrong or missing value makes every SUV\n"
    "wrong. The plugin compares the series after it has been stored, so this rule never refuses\n"
    "or repairs an object. A later entry by the hot lab can raise or withdraw the finding.",
    reference="PS3.16 TID 15101",
)
