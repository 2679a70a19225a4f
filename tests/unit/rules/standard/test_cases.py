"""These tests check the files in ../shared/cases that are about encoding, values and pixels."""

import pytest

from tests.support.shared import shared
from tests.support.verdicts import findings

EXPECTED = {
    "explicit-called-implicit": {("encoding-syntax", "TransferSyntaxUID")},
    "meta-twice": {
        ("encoding-syntax", "ImplementationClassUID"),
        ("encoding-order", "ImplementationClassUID"),
    },
    "delimiter-with-length": {("encoding-length", "PixelData")},
    "decimal-comma": {("value-number", "PixelSpacing"), ("value-number", "WindowCenter")},
    "comma-as-separator": {("value-number", "PixelSpacing")},
    "old-date-and-time": {
        ("value-date-separators", "StudyDate"),
        ("value-date-separators", "StudyTime"),
        ("value-date", "PatientBirthDate"),
    },
    "over-long": {("value-too-long", "StudyDescription"), ("value-too-long", "StudyID")},
    "bad-padding": {("value-padding", "PatientID"), ("value-leading-space", "PatientName")},
    "chinese-in-cs": {("value-form", "BodyPartExamined")},
    "uid-leading-zero": {("value-form", "StudyInstanceUID")},
    "num-with-slash": {("value-number", "NumericValue")},
    "spacing-as-text": {("encoding-vr", "PixelSpacing")},
    "series-uid-is-study-uid": {("value-conflict", "SeriesInstanceUID")},
    "too-few-pixels": {("pixel-too-short", "PixelData")},
    "jpeg-called-rgb": {("pixel-color", "PhotometricInterpretation")},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_has_its_findings_and_no_others(name):
    data = shared(f"cases/objects/{name}.dcm").read_bytes()
    found = findings(data, "encoding", "value", "pixel")
    assert {(finding.rule, finding.attribute) for finding in found} == EXPECTED[name]
