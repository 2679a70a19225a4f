"""This module lists where the tables differ from their source, PixelMed's transcription.

The source changes rows to suit its own validator, has context groups of its own that it does not
publish, and knows only today's edition. Where editions differ, the more lenient one sets the
severity. All amendments are model-labelled: a language model wrote them, not a person.
"""

from typing import Any

from orthanc_conformance.rules.standard.template.conditions import ANYWHERE
from tools.tables.templates.logic import all_of, any_of, equals, has, none_of, parent_is

# Each pair is today's code and an earlier one, which the source's mapping of SRT to SCT lacks.
OLDER_CODES = (
    ("DCM:113824", "DCM:113735"),  # Exposure Time
    ("SCT:349358000", "DCM:123001"),  # Radiopharmaceutical agent
    ("SCT:349358000", "SCT:417881006"),
    ("SCT:349358000", "SRT:F-61FDB"),
    ("SCT:89457008", "SRT:C-B1000"),  # Radionuclide
    ("SCT:410675002", "SRT:G-D100"),  # Route of administration
    ("DCM:127857", "DCM:109081"),  # Glucose Measurement Date
    ("DCM:127858", "DCM:109082"),  # Glucose Measurement Time
)

# These groups of the source stand for context groups of the standard.
GROUPS = {
    "7010_WithTCE": ["7010"],
    "PMP_7001_WithDCM": ["7001"],
    "PMP_12100_WithDCM": ["12100"],
    "PMP_12119_WithRetiredSCT": ["12119"],
    "PMP_12123_12124_AnatomyRatio": ["12123", "12124"],
    "PMP_12259_thru_12277": [str(cid) for cid in range(12259, 12278)],
    "PMP_12279_12218": ["12279", "12218"],
    "PMP_TID5203_MeasType_invokedFromTID5200": [str(cid) for cid in range(12200, 12223)],
}
# These groups of the source stand for Enumerated Values.
ENUMERATED = {
    "PMP_1000A": ["DCM:121003", "DCM:121004"],
    "PMP_1020A": ["DCM:113850"],
    "PMP_1020B": ["DCM:113851"],
    "PMP_1021": ["DCM:113859"],
    "PMP_10002A": ["DCM:113620", "DCM:113621", "DCM:113622"],
    "PMP_10003Aa": ["DCM:113942"],
    "PMP_10011": ["SCT:77477000"],
    "PMP_4020ROW1112": ["UCUM:um", "UCUM:mm"],
}

# The source lacks some rows of these templates, so an unknown item in them is not a fault.
INCOMPLETE = ("4005",)

_NEVER = any_of()
_INTENT = has("CODE", "SCT:363703001", up=ANYWHERE)
_METHOD = "SCT:370129005"
_OBSERVER_TYPE, _PERSON_NAME, _DEVICE_UID = "DCM:121005", "DCM:121008", "DCM:121012"
_DEVICE_NAMED = has("UIDREF", _DEVICE_UID), has("TEXT", "DCM:121013", "DCM:121014")
_DOSE_AT_RP = has("NUM", "DCM:113738")
_POOR_IMAGE = parent_is("DCM:111101")
_REGION_3D, _REGION_IN_SPACE = has("SCOORD3D", "DCM:111030"), has("COMPOSITE", "DCM:130488")
_REGIONS = has("SCOORD", "DCM:111030"), _REGION_3D, _REGION_IN_SPACE
_FRAME, _SEGMENT = has("IMAGE", "DCM:121214"), has("IMAGE", "DCM:121191")
_SURFACE = has("SCOORD3D", "DCM:121231")


def _by_method(*numbers: int) -> dict[str, Any]:
    return {"If": equals(_METHOD, *(f"DCM:{number}" for number in numbers))}


# The key is a template and its row numbers. None removes a row or a field.
CHANGES: dict[tuple[str, str], dict[str, Any] | None] = {
    # The source declares these parameters, but does not use them.
    ("1020", "2"): {"Codes": "$PersonProcedureRole"},
    ("1021", "1"): {"Codes": "$DeviceProcedureRole", "Max": 1},
    # Earlier reports give the person as observation context.
    ("10022", "23"): {
        "With": {"PersonProcedureRole": "PMP_1020B"},
        "Relationships": ["HAS OBS CONTEXT"],
    },
    # Every observer has one name or UID, and a device must say that it is one.
    ("1002", "1"): {"Need": "MC", "If": any_of(*_DEVICE_NAMED), "Per": [_PERSON_NAME, _DEVICE_UID]},
    ("1002", "2"): {
        "If": any_of(
            equals(_OBSERVER_TYPE, "DCM:121006"),
            none_of(has("CODE", _OBSERVER_TYPE), *_DEVICE_NAMED),
        )
    },
    ("1004", "1"): {"Per": [_OBSERVER_TYPE]},
    # The source has moved these multiplicities between a template and its inclusion.
    ("10002", "1"): {"Max": 1},
    ("1601", "2"): {"Max": 1},
    # TID 10007 has these rows now, and is included wherever TID 10004 is.
    ("10004", "1 2 9 10 11 12"): None,
    # In the source, these conditions refer to a different row than in the standard.
    ("10003b", "2"): {"If": all_of(_DOSE_AT_RP, none_of(has("CODE", "DCM:113780")))},
    ("10003b", "3"): {"If": all_of(_DOSE_AT_RP, none_of(has("TEXT", "DCM:113780")))},
    ("10012", "8"): _by_method(113800, 113801),
    ("10012", "9"): _by_method(113802, 113803),
    ("10013", "32"): _by_method(113934, 113936),
    ("10013", "33"): _by_method(113935, 113936),
    ("10013", "34"): _by_method(113934, 113935, 113936, 113937),
    ("10013", "34a"): {"If": None, "Units": None},
    ("10013", "34c"): _by_method(113988, 113989),
    ("10013", "34e"): _by_method(113981),
    ("10013", "34f"): _by_method(113989),
    ("2010", "4"): {"If": parent_is("DCM:113013")},
    ("4006", "18"): {"If": all_of(_POOR_IMAGE, none_of(has("SCOORD", "DCM:111030")))},
    ("4006", "19"): {"If": all_of(_POOR_IMAGE, none_of(has("REFERENCE")))},
    # Earlier editions required these rows less often or never, and devices still follow them.
    ("10003b", "7"): {"Earlier": equals("DCM:113732", "DCM:113631")},
    ("10003b", "2 3 12 14 15"): {"Earlier": _NEVER},
    ("1021", "6"): {"Earlier": _NEVER},
    # The first editions had neither the intent nor the source of the dose. A report that has one of
    # the two follows a later edition, so it needs the other too.
    **{(tid, "3"): {"Earlier": has("CODE", "DCM:113854", up=1)} for tid in ("10001", "10011")},
    ("10001", "18"): {"Earlier": _INTENT},
    ("10011", "12"): {"Earlier": _INTENT},
    # These rows are optional in some edition, or depend on facts that the report does not show.
    ("10013", "6c"): {"Need": "U"},
    ("1419", "5"): {"Need": "U"},
    ("1602", "1"): {"Need": "U"},
    ("1607", "13 14"): {"Need": "U"},
    ("2010", "3"): None,
    # The `template` rules tell these rows apart without the source's conditions.
    ("1500", "7 8 9"): {"Need": "U", "If": None},
    ("4004", "5 6"): {
        "If": none_of(has("CODE", "DCM:111015", "DCM:111059")),
        "Relationships": ["INFERRED FROM"],
    },
    # The source leaves these relationships out of an inclusion.
    ("10001", "11 14"): {"Relationships": ["CONTAINS"]},
    ("10011", "9 10"): {"Relationships": ["CONTAINS"]},
    ("4003", "3 4 5"): {"Relationships": ["CONTAINS"]},
    ("4004", "4"): {"Relationships": ["HAS PROPERTIES"]},
    ("4006", "7"): {"Relationships": ["HAS PROPERTIES"]},
    ("4006", "25"): {"Relationships": ["INFERRED FROM"]},
    # In these rows, the source is stricter than the standard.
    ("1500", "4"): {"Max": None},
    ("1411", "10"): {"Max": None, "If": none_of(*_REGIONS, _SEGMENT)},
    ("1411", "5 7"): {"If": none_of(*_REGIONS, _SEGMENT, _SURFACE)},
    ("1410", "5 7"): {"If": none_of(*_REGIONS, _FRAME)},
    ("4002", "1 3 6"): {"Max": None},
    ("4007", "1 2"): {"Relationships": ["CONTAINS", "HAS PROPERTIES"]},
    ("4017MammoParameters", "6"): {"Max": None, "Relationships": None},
    ("4018MammoParameters", "6"): {"Max": None, "Relationships": None},
    ("4021HP", "3"): {"Max": None},
    # The unit is only a default, or depends on another item.
    ("10024", "12 13 15 16"): {"Units": None},
    ("1607", "5 6 7 9 10 12"): {"Units": None},
    ("4006", "3"): {"Units": None},
}


def _optional(depth: int, value_type: str, *name: str) -> dict[str, Any]:
    named = {"Names": [name[0]], "Meaning": name[1]} if name else {}
    return {"Row": "", "Depth": depth, "Type": value_type, **named, "Need": "U"}


_CONTAINED = {"Relationships": ["CONTAINS"]}
_EVALUATIONS = [_optional(1, value_type) | _CONTAINED for value_type in ("CODE", "TEXT")]
_IN_SPACE = _optional(1, "COMPOSITE", "DCM:130488", "Region in Space") | _CONTAINED
_IN_3D = _optional(1, "SCOORD3D", "DCM:111030", "Image Region") | _CONTAINED

# The source leaves these rows out. They are added at the end of their template.
ADDITIONS = {
    "1404CN": [_optional(0, "NUM") | _CONTAINED],
    "1404IF": [_optional(0, "NUM") | {"Relationships": ["INFERRED FROM"]}],
    "1410": [_IN_3D, _IN_SPACE, *_EVALUATIONS],
    "1411": [_IN_SPACE, *_EVALUATIONS],
    "1501": [_optional(1, "IMAGE", "DCM:121200", "Illustration of ROI"), *_EVALUATIONS],
}

# Where the title does not identify the template, these concepts do, as the name or the value of a
# child of the root.
SIGNS = {
    "10001": ["DCM:113704", "SCT:71651007", "DCM:113702", "DCM:113706"],
    "10011": ["SCT:77477000", "DCM:113811", "DCM:113819"],
}
# These titles imply a template, in addition to those in the source and in the template's first row.
TITLES = {"1500": ["DCM:126001", "DCM:126002", "DCM:126003"], "5000": ["DCM:125000"]}
