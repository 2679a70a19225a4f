"""These tests check how faulty character sets are reported and repaired in a real Orthanc."""

import subprocess

import pytest

from orthanc_conformance.dicom.index import ElementIndex
from tests.support.text import labelled
from tests.support.verdicts import NEWER_GROUPS
from tools.objects import code

CODE_PAGES = ["windows-1252", "windows-1251", "GB18030", "Shift_JIS", "UTF-8"]


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    """Start an Orthanc that repairs only the stations that are named after their encoding."""
    coerce = ["cp252", "cp252-invalid-text", "cp252-suspect-encoding"]
    overrides = [
        {"Match": {"StationName": name}, "Coerce": coerce, "AssumeEncoding": name}
        for name in CODE_PAGES
    ]
    return start_module_orthanc({"Overrides": overrides, "Ignore": list(NEWER_GROUPS)})


@pytest.fixture(params=["cstore", "rest"])
def send(request, orthanc, tmp_path):
    """Return a function that stores a file and returns its id.

    C-STORE uses DCMTK, because pynetdicom would re-encode the text.
    """

    def send(file):
        if request.param == "rest":
            orthanc.post("/instances", data=file).raise_for_status()
        else:
            (tmp_path / "image").write_bytes(file)
            port = str(orthanc.configuration["DicomPort"])
            subprocess.run(["storescu", "127.0.0.1", port, tmp_path / "image"], check=True)
        with ElementIndex(file) as index:
            (found,) = orthanc.post("/tools/lookup", index.root.text("SOPInstanceUID")).json()
        return found["ID"]

    return send


def findings(orthanc, id):
    answer = orthanc.get(f"/conformance/instances/{id}").json()
    return [(finding["Rule"], finding["Fixed"]) for finding in answer["Findings"]]


@pytest.mark.parametrize(
    ("label", "name", "rule"),
    [
        ("ISO IR 100", b"M\xfcller", "cp252-unknown-term"),
        ("ISO_IR 192\\ISO 2022 IR 87", b"M\xc3\xbcller ", "cp252-code-extension"),
        ("ISO_IR 192", b"\x1b$B;3\x1b(B", "cp252-code-extension"),
        ("ISO_IR 192", b"M\xfcller", "cp252-invalid-text"),
        (None, b"\xcd\xf5^\xd0\xa1 ", "cp252-invalid-text"),
        ("ISO_IR 100", b"M\xc3\xbcller ", "cp252-suspect-encoding"),
    ],
)
def test_faulty_text_is_reported_and_stored_as_it_came(orthanc, send, label, name, rule):
    id = send(labelled(label, {"PatientName": name}))
    assert findings(orthanc, id) == [(rule, False)]
    with ElementIndex(orthanc.get(f"/instances/{id}/file").content) as stored:
        assert stored.root.raw("PatientName") == name
        assert stored.root.text("SpecificCharacterSet") == (label or "")


@pytest.mark.parametrize(
    ("label", "encoding", "name", "rule"),
    [
        ("ISO IR 100", "windows-1252", "Müller^Jörg", "cp252-unknown-term"),
        ("ISO_IR 192", "windows-1251", "Иванов^Пётр", "cp252-invalid-text"),
        (None, "GB18030", "Wang=誠^過", "cp252-invalid-text"),
        ("ISO_IR 13", "Shift_JIS", "Yamada=山田^能", "cp252-invalid-text"),
        ("ISO_IR 100", "UTF-8", "Müller^Jörg", "cp252-suspect-encoding"),
    ],
)
def test_orthanc_shows_and_finds_the_right_name_after_a_repair(
    orthanc, send, tmp_path, label, encoding, name, rule
):
    text = name.encode(encoding)
    attributes = {
        "StationName": encoding,
        "PatientName": text,
        "ProcedureCodeSequence": [code("1", "99TEST", text)],
    }
    id = send(labelled(label, attributes))

    assert findings(orthanc, id) == [(rule, True)]
    tags = orthanc.get(f"/instances/{id}/simplified-tags").json()
    assert (tags["PatientName"], tags["ProcedureCodeSequence"][0]["CodeMeaning"]) == (name, name)
    assert tags["OriginalAttributesSequence"][0]["ReasonForTheAttributeModification"] == "CORRECT"
    query = {"Level": "Instance", "Query": {"PatientName": name}}
    assert id in orthanc.post("/tools/find", json=query).json()

    # DCMTK converts the earlier values too, and gives up at the first byte that does not fit.
    (tmp_path / "stored").write_bytes(orthanc.get(f"/instances/{id}/file").content)
    dump = subprocess.run(["dcmdump", "+U8", tmp_path / "stored"], capture_output=True, check=True)
    assert name in dump.stdout.decode()
