"""A mistake in `Rules` is named at start-up, with its place."""

import pytest

from orthanc_conformance.schema import InvalidField
from tests.support.configured import policy


def replace(pattern, template):
    return {"Replace": {"StudyID": {"Pattern": pattern, "With": template}}}


PREFIX = {"Replace": {"PatientID": {"Pattern": "*", "With": "H$1"}}}


@pytest.mark.parametrize(
    ("rule", "place", "words"),
    [
        ({"Set": {"InstitutonName": "x"}}, "Set.InstitutonName", 'mean "InstitutionName"'),
        ({"When": {"Station Name": "x"}}, "When.Station Name", 'mean "StationName"'),
        ({"Unless": {"patientid": "x"}}, "Unless.patientid", 'mean "PatientID"'),
        ({"Remove": ["VOILutSeqence"]}, "Remove.VOILutSeqence", 'mean "VOILUTSequence"'),
        ({"Copy": {"StudyID": "AccesionNumber"}}, "Copy.StudyID", 'mean "AccessionNumber"'),
        ({"When": {"ContentSequenc.StudyID": ""}}, "When.ContentSequenc.", '"ContentSequence"'),
        ({"Wen": {}}, "", 'mean "When"'),
        ({"Severity": "eror"}, "Severity", 'mean "error"'),
        ({"Message": "x" * 1001, "Remove": ["StudyID"]}, "Message", "1000 characters"),
        ({}, "", "needs When or Unless"),
        ({"Id": "institution", "Remove": ["StudyID"]}, "Id", "a group and a name"),
        ({"Id": "cp252-mine", "Remove": ["StudyID"]}, "Id", "is taken"),
        ({"Id": "site-0", "Remove": ["StudyID"]}, "Id", "Rules[0] too"),
        ({"When": {"CallingAet": "CT"}}, "When.CallingAet", "StationName instead"),
        ({"When": {"": "x"}}, "When", "expected a keyword"),
        ({"When": {"(0008,008)": "x"}}, "When.(0008,008)", "expected a keyword"),
        ({"When": {"(0008,0FFF)": "x"}}, "When.(0008,0FFF)", "no attribute of the standard"),
        ({"When": {"StudyID.": "x"}}, "When.StudyID.", "expected a keyword"),
        ({"When": {"StudyID.StudyID": "x"}}, "When.StudyID.StudyID", "no sequence"),
        ({"When": {"(0018,{A}01)": "x"}}, "When.(0018,{A}01)", "odd group"),
        ({"When": {"(0019,{A}01).StudyID": "x"}}, "When.(0019", "cannot lead into"),
        ({"When": {"StudyID": []}}, "When.StudyID", "expected text"),
        ({"When": {"StudyID": True}}, "When.StudyID", "expected text"),
        ({"When": {"VOILUTSequence": "x"}}, "When.VOILUTSequence", "no text to compare"),
        ({"When": {"StudyID": "*" * 257}}, "When.StudyID", "at most 256"),
        ({"Remove": ["ContentSequence[0]"]}, "Remove.ContentSequence[0]", "names an item"),
        ({"Set": {"StudyID": None}}, "Set.StudyID", "expected text"),
        ({"Set": {"StudyID": "x" * 17}}, "Set.StudyID", "16 characters"),
        ({"Set": {"StudyID": "a\nb"}}, "Set.StudyID", "control character"),
        ({"Set": {"StudyID": "a\\b"}}, "Set.StudyID", "the VM is 1"),
        ({"Set": {"StudyDate": "2026-03-04"}}, "Set.StudyDate", "VR DA"),
        ({"Set": {"StudyDate": "20260230"}}, "Set.StudyDate", "VR DA"),
        ({"Set": {"Modality": "ct"}}, "Set.Modality", "VR CS"),
        ({"Set": {"RetrieveAETitle": "é"}}, "Set.RetrieveAETitle", "only ASCII"),
        ({"Set": {"KVP": "1,5"}}, "Set.KVP", "VR DS"),
        ({"Set": {"PixelSpacing": 1}}, "Set.PixelSpacing", "the VM is 2"),
        ({"Set": {"PlanarConfiguration": -1}}, "Set.PlanarConfiguration", "VR US"),
        ({"Set": {"CTDIvol": "nan"}}, "Set.CTDIvol", "VR FD"),
        ({"Set": {"VOILUTSequence": "x"}}, "Set.VOILUTSequence", "only be empty"),
        ({"Set": {"StudyID": "H\ufffdpital"}}, "Set", "not UTF-8"),
        ({"Lookup": {"Modality": {"X": "y"}}}, "Lookup.Modality.X", "VR CS"),
        ({"Lookup": {"StudyID": {"a": "b", "b": "c"}}}, "Lookup.StudyID", "looked up again"),
        ({"Copy": {"StudyID": "VOILUTSequence"}}, "Copy.StudyID", "neither text nor numbers"),
        ({"Copy": {"StudyID": "00200010"}}, "Copy.StudyID", "from itself"),
        ({"Copy": {"StudyID": "KVP", "KVP": "StudyID"}}, "Copy.KVP", "a second repair"),
        ({"Set": {"StudyID": "1"}, "Remove": ["StudyID"]}, "Set.StudyID", "also changed"),
        (replace("(a+)+$", "x"), "Replace.StudyID", "no regular expression"),
        (replace("A*", "$2"), "Replace.StudyID", "It has 1"),
        (replace("*a*", "$2$2"), "Replace.StudyID", "used once"),
        (replace("*^*", "$2^$1"), "Replace.StudyID", "could not be told"),
        ({"Replace": {"StudyID": {"Pattern": "*"}}}, "Replace.StudyID.With", "required"),
        ({"Set": {"Rows": 256}}, "Set.Rows", "pixel data"),
        ({"Remove": ["PixelData"]}, "Remove.PixelData", "pixel data"),
        ({"Set": {"IconImageSequence.PixelData": ""}}, "Set.Icon", "pixel data"),
        ({"Set": {"00080018": "2.25.1"}}, "Set.00080018", "identifies"),
        ({"Copy": {"StudyInstanceUID": "StudyID"}}, "Copy.StudyInstanceUID", "identifies"),
        ({"Set": {"TransferSyntaxUID": "1.2"}}, "Set.TransferSyntaxUID", "File Meta"),
        ({"Remove": ["OriginalAttributesSequence"]}, "Remove.Original", "record of repairs"),
        ({"Remove": ["04000561.ModifyingSystem"]}, "Remove.04000561", "cannot lead into"),
        ({"Remove": ["(0019,0010)"]}, "Remove.(0019,0010)", "structure"),
        ({"Set": {"SpecificCharacterSet": "GBK"}}, "Set.SpecificCharacterSet", "AssumeEncoding"),
        ({"Remove": ["PatientID"]}, "Remove.PatientID", "as one"),
        ({"Set": {"PatientID": "1"}, "When": {"StationName": "A"}}, "Set.PatientID", "as one"),
        ({"Set": {"PatientID": "1"}, "When": {"PatientID": "*"}}, "Set.PatientID", "as one"),
        ({"Replace": {"PatientID": {"Pattern": "*", "With": "1"}}}, "Replace.PatientID", "as one"),
        ({"When": {"StationName": "^CT.*"}}, "When.StationName", "no regular expression"),
        ({"Unless": {"StationName": "CT[0-9]+"}}, "Unless.StationName", "no regular expression"),
        ({"When": {"TransferSyntaxUID": "1.2.*"}}, "When.TransferSyntaxUID", "File Meta"),
        ({"Remove": ["OverlayData"]}, "Remove.OverlayData", "(6000,3000)"),
        ({"Unless": {"Modality": "CT, MR"}}, "Unless.Modality", 'a list as in ["CT", "MR"]'),
        ({"When": {"Modality": "CT|MR"}}, "When.Modality", "a list as in"),
        ({"When": {"Modality": "!MR"}}, "When.Modality", "one value"),
        ({"When": {"StationName": "A\\B"}}, "When.StationName", "a list as in"),
        ({"When": {"SliceThickness": "0,5"}}, "When.SliceThickness", "as in 2.5"),
        ({"When": {"KVP": [80, ">100"]}}, "When.KVP", "no unit or range"),
        ({"When": {"Rows": "256-512"}}, "When.Rows", "no unit or range"),
        ({"When": {"StudyDate": "2027-01-05"}}, "When.StudyDate", "as in 20270105"),
        ({"When": {"StudyDate": "20270101-"}}, "When.StudyDate", "one date"),
        ({"When": {"StudyTime": "09:30"}}, "When.StudyTime", "as in 093000"),
        ({"When": {"AcquisitionDateTime": "2027-01-05"}}, "When.Acq", "one moment"),
        ({"When": {"SOPClassUID": "CT Image Storage"}}, "When.SOPClassUID", "the UID itself"),
        ({"When": {"RemoteAET": "CT"}}, "When.RemoteAET", "StationName instead"),
        ({"When": {"AffectedSOPClassUID": "1.2.*"}}, "When.Affected", "sees the data set"),
        ({"When": {"SoftwareVersions": 1.10}}, "When.SoftwareVersions", "in quotes"),
        ({"Set": {"SoftwareVersions": [1.10]}}, "Set.SoftwareVersions", "in quotes"),
        ({"Copy": {"StudyID": "KVP", "00200010": "Rows"}}, "Copy.StudyID", "a second time"),
        ({"Lookup": {"KVP": {"80": 1, "80.0 ": 2}}}, "Lookup.KVP", "there twice"),
        (replace("A*", "B*"), "Replace.StudyID", "write $1"),
        (replace("A*", "\\1"), "Replace.StudyID", "write $1"),
        (replace("A*", "${1}"), "Replace.StudyID", "write $1"),
        (replace("A\\*", "$1"), "Replace.StudyID", "no backslash"),
        (PREFIX | {"When": {"Modality": "CT"}}, "Replace.PatientID", "Modality can differ"),
        ({"Copy": {"PatientID": "SeriesDescription"}}, "Copy.PatientID", "can differ"),
    ],
)
def test_a_mistake_is_named(rule, place, words):
    with pytest.raises(InvalidField) as raised:
        policy({"Remove": ["ImageComments"]}, rule)
    assert raised.value.field.startswith(f"Rules[1].{place}".rstrip("."))
    assert words in raised.value.problem
