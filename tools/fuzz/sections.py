"""This module holds the inputs of the fuzz target `settings`.

They are `Conformance` sections that use every key, and objects for the rules in those sections.
"""

from typing import Any

from pydicom import uid

from tools import objects

_REQUESTS = "RequestAttributesSequence"
_PRIVATE = "(0019,{ACME}0C)"
_RULES: list[dict[str, Any]] = [
    {"When": {"StationName": "CT*"}, "Set": {"InstitutionName": "Klinik Süd", "KVP": 120}},
    {"When": {"Modality": ["CT", "DX"]}, "Unless": {"PatientName": "Doe^*", "Rows": 512}},
    {"When": {"VOILUTSequence": "*"}, "Remove": ["VOILUTSequence", "(0019,100D)", "00100040"]},
    {"When": {"AccessionNumber": ""}, "Copy": {"AccessionNumber": f"{_REQUESTS}.AccessionNumber"}},
    {"Copy": {"StudyDescription": "PatientName", f"{_REQUESTS}[1].Modality": "Modality"}},
    {"Replace": {"PatientID": {"Pattern": "*", "With": "RIV-$1"}}},
    {"Replace": {"PatientName": {"Pattern": "*^?*", "With": "$1^$2"}}},
    {"Replace": {f"{_REQUESTS}[*].RequestedProcedureID": {"Pattern": "0*", "With": "$1"}}},
    {"Lookup": {"BodyPartExamined": {"CHEST": "THORAX", "": "NONE"}, "PixelSpacing": {"0.5": 1}}},
    {"When": {"PatientID": "PHANTOM-?"}, "Set": {"PatientID": "QA", "ImageType": ["A", "B", "C"]}},
    {"When": {_PRIVATE: "b*"}, "Set": {_PRIVATE: "1000", "(0021,{NEW}01)": "x"}},
    {"Set": {"SmallestImagePixelValue": 3, "DiffusionBValue": 0.1, "ImageComments": "a\\b"}},
    {"When": {f"{_REQUESTS}.AccessionNumber": "A1"}, "Set": {f"{_REQUESTS}.StudyDate": "20270105"}},
    {"Set": {_REQUESTS: "", "StudyTime": "1015", "PatientAge": "056Y"}},
]
_PEER = {"Host": "ris", "Port": 2576, "TimeoutSeconds": 20, "MaxMessages": 100}
_TLS = {"Certificate": "own.pem", "PrivateKey": "own.key", "TrustedCertificates": "ca.pem"}
_WORKLIST = {
    "Enable": True,
    "TimeZone": "Europe/Berlin",
    "Upstream": {"Host": "ris", "Port": 104, "Aet": "RIS"},
    "CompleteOnStableStudy": ["CT1"],
}
_HL7 = {
    "AllowedHosts": ["192.0.2.0/24"],
    "DefaultCharacterSet": "8859/1",
    "Fields": {"AccessionNumber": ["OBR-18", "ORC-2.1"]},
    "Values": {"PID-8": {"W": "F"}},
    "Constants": {"IssuerOfPatientID": "HIS"},
    "DefaultModality": "CT",
    "Stations": [{"Match": {"Modality": "CT"}, "Aet": ["CT1"], "Name": "CT", "Location": "A"}],
    "Procedures": {"FDG": {"Modality": "PT"}},
    "RefuseTestMessages": True,
    "EnhancedAcknowledgements": True,
    "Journal": {"RetentionDays": 14, "MaxMegabytes": 0.5},
    "Tls": _TLS,
    "Status": _PEER | {"Tls": True, "Statuses": ["IP", "CM"], "SendingFacility": "PACS"},
}
_MPPS = {
    "CharacterSets": {"CT1": "\\ISO 2022 IR 87"},
    "Forward": [
        _PEER | {"Aet": "RIS", "CallingAet": "PACS", "Name": "Main"},
        _PEER | {"Aet": "DOSE", "Tls": _TLS | {"Verify": True}},
    ],
}

SECTIONS: list[dict[str, Any]] = [
    *(
        {
            "Coerce": ["site"],
            "Rules": [{"Id": "site-a", "Severity": "note", "Message": "No."} | rule],
        }
        for rule in _RULES
    ),
    {
        "Coerce": ["all", "iod", "value"],
        "Rules": [{"Id": f"site-{number}"} | rule for number, rule in enumerate(_RULES[:4])],
    },
    {
        "Coerce": ["site-a:InstitutionName", "value-date:StudyDate"],
        "Reject": ["errors", "iod:00100040"],
        "Ignore": ["value-too-long:(0020,0010)", "site:KVP"],
        "AssumeEncoding": "always ISO_IR 100",
        "Overrides": [
            {"Match": {"CallingAet": "CT?"}, "Ignore": ["all:PatientName"]},
            {"Match": {"Manufacturer": "ACME*"}, "Coerce": ["cp252", "site:00080080"]},
        ],
        "Rules": [{"Id": "site-a"} | _RULES[0]],
    },
    {
        "Database": "postgresql://user:secret@db:5432/conformance?sslmode=verify-full",
        "Access": {"Quarantine": ["alice"], "HotLab": ["id:7"], "Journal": [], "Faults": ["bob"]},
        "NewFaults": {"LearningDays": 7},
        "Quarantine": {"MaximumSizeMb": 10, "HttpFilter": False},
        "Commitment": {"Duplicates": "Allow"},
        "DoseCheck": {"SuvTolerancePercent": 10},
    },
    {"Worklist": _WORKLIST, "Hl7": _HL7},
    {"Mpps": _MPPS},
]
VALUES: list[Any] = [None, True, "", " ", "*", "\\", "1,5", 0, -1, 0.5, 65536, 1e300, [], {}]

_ATTRIBUTES: dict[Any, Any] = {
    **{f"{level}InstanceUID": f"1.2.{len(level)}" for level in ("SOP", "Series", "Study")},
    0x00190010: ("LO", "ACME"),
    0x0019100C: ("LO", "b0"),
    0x0019100D: ("SQ", [objects.code("1", "UCUM", "1")]),
    "VOILUTSequence": [{"LUTDescriptor": ("US", [2, 0, 12]), "LUTData": ("OW", bytes(4))}],
    _REQUESTS: [{"AccessionNumber": "A1", "RequestedProcedureID": "007"}, {}],
}
_LATIN = {"SpecificCharacterSet": "ISO_IR 100", "PatientName": b"M\xfcller^Jo"}
OBJECTS = [
    objects.image(_ATTRIBUTES | _LATIN, size=2),
    objects.image(_ATTRIBUTES, size=2, transfer_syntax=uid.ImplicitVRLittleEndian, delimited=True),
]
