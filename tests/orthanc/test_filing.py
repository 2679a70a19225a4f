"""These tests check that no repair makes Orthanc split the objects of one patient or study."""

import pytest
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.engine.orthanc_patient_id import may_change_patient
from tests.support.senders import by_dcmtk, by_rest, instance_id, stored_dataset
from tests.support.shared import shared
from tests.support.text import labelled
from tests.support.verdicts import CATALOGUE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CYRILLIC_ID = "КТ-417".encode("cp1251")
NAME = "Зимина^Вера"
SIGNED = {"DigitalSignaturesSequence": [{"MACIDNumber": 1}]}
PRIVATE = {0x00090010: ("LO", "ACME"), 0x00091001: ("LO", b"\xc2\xe5\xf0\xe0")}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    """Start an Orthanc that makes every repair, except for the station OBSERVED."""
    overrides = [
        {"Match": {"StationName": "OBSERVED"}, "Coerce": []},
        {"Match": {"StationName": "ALWAYS"}, "AssumeEncoding": "always windows-1251"},
        {"Match": {"StationName": "WESTERN"}, "AssumeEncoding": "windows-1252"},
    ]
    coerce = [rule.id for rule in CATALOGUE if rule.repair]
    section = {"Coerce": coerce, "AssumeEncoding": "windows-1251", "Overrides": overrides}
    return start_module_orthanc(section)


def study(label, patient_id, *each, **common):
    common |= {"StudyInstanceUID": uid.generate_uid(), "PatientName": NAME.encode("cp1251")}
    return [
        edited(labelled(label, common | attributes), PatientID=patient_id) for attributes in each
    ]


def edited(file, **values):
    with ElementIndex(file) as index:
        return splice(index, [index.root.set(key, value) for key, value in values.items()])


def filed(orthanc, files, send=by_rest):
    """Send the files, and return the ids of the studies in which Orthanc stores them."""
    assert all(send(orthanc, file) for file in files)
    ids = [instance_id(orthanc, file) for file in files]
    return {orthanc.get(f"/instances/{id}/study").json()["ID"] for id in ids}


def messages(orthanc, file):
    answer = orthanc.get(f"/conformance/instances/{instance_id(orthanc, file)}").json()
    return " ".join(finding["Message"] for finding in answer["Findings"])


@pytest.mark.parametrize("send", [by_rest, by_dcmtk])
def test_a_study_of_which_one_object_looks_suspect_is_not_half_converted(orthanc, send):
    files = study("ISO_IR 100", CYRILLIC_ID, {}, {"SeriesDescription": b"A \x96 B "})
    assert len(filed(orthanc, files, send)) == 1
    assert {stored_dataset(orthanc, f).SpecificCharacterSet for f in files} == {"ISO_IR 100"}
    assert "Not repaired: Orthanc would read another Patient ID" in messages(orthanc, files[1])


def test_the_shared_case_stays_one_study(orthanc):
    files = [file.read_bytes() for file in sorted(shared("cases/objects").glob("study-half-*"))]
    assert len(files) == 2
    assert len(filed(orthanc, files)) == 1


@pytest.mark.parametrize(
    ("label", "patient_id"),
    [
        (None, CYRILLIC_ID),
        ("ISO_IR 192", CYRILLIC_ID),
        ("ISO IR 144", CYRILLIC_ID),
        ("UTF-8", "КТ-41".encode()),
        ("ISO_IR 144\\ISO_IR 144", CYRILLIC_ID),
        ("ISO_IR 100", b"P17 \0\0"),
        ("ISO_IR 100", b"P17\0"),
        ("ISO_IR 100", b"P1\t7"),
        ("ISO_IR 100", b"7" * 70),
    ],
)
def test_an_object_that_cannot_be_repaired_stays_with_those_that_can(orthanc, label, patient_id):
    unreadable, observed = {"SeriesDescription": b"\x98 "}, {"StationName": "OBSERVED"}
    assert len(filed(orthanc, study(label, patient_id, {}, unreadable, SIGNED, observed))) == 1


@pytest.mark.parametrize("patient_id", [None, ("UN", b"P17\0"), ("SH", b"P17\0")])
def test_a_patient_id_that_is_absent_or_has_another_vr_is_filed_as_before(orthanc, patient_id):
    files = study("ISO_IR 100", b"", {}, {"StationName": "OBSERVED"})
    for number, file in enumerate(files):
        with ElementIndex(file) as index:
            vr, value = patient_id or (None, None)
            files[number] = splice(index, [Edit(index.root, 0x00100020, value, vr=vr)])
    assert len(filed(orthanc, files)) == 1


@pytest.mark.parametrize(("station", "patient_id"), [("CT1", b"P417"), ("WESTERN", b"M\xdc-417")])
def test_text_is_converted_where_the_patient_id_reads_the_same(orthanc, station, patient_id):
    files = study("ISO_IR 100", patient_id, {}, {"StudyID": b"\x96 "}, StationName=station)
    assert len(filed(orthanc, files)) == 1
    assert stored_dataset(orthanc, files[1]).SpecificCharacterSet == "ISO_IR 192"


@pytest.mark.parametrize("label", ["ISO_IR 100", None, "ISO IR 144"])
def test_a_label_that_is_always_wrong_is_converted_in_every_object(orthanc, label):
    odd = [{"SeriesDescription": text} for text in (b"A \x96 B ", b"A\x98", "Ф".encode())]
    files = study(label, CYRILLIC_ID, {}, *odd, PRIVATE, StationName="ALWAYS")
    (id,) = filed(orthanc, files)
    patient = orthanc.get(f"/studies/{id}").json()["PatientMainDicomTags"]
    assert (patient["PatientID"], patient["PatientName"]) == ("КТ-417", NAME)


def test_what_we_take_for_the_same_patient_id_orthanc_does_too(orthanc):
    ids = [b"", b"  ", b"P1", b"P1  ", b"P1\0\0", b"P1 \0", b"P1\0 ", b"  P1", b"P~", b"P\t"]
    ids += [b"P\xe4", b"P\xc3\xa4", b"P\xd0\xa4"]
    labels = [b"", b"ISO_IR 100", b"ISO_IR 144", b"ISO_IR 192", b"ISO_IR 13", b"ISO IR 100"]
    forms = [{"PatientID": id, "SpecificCharacterSet": label} for id in ids for label in labels]
    files = [edited(labelled(None, {"StationName": "OBSERVED"}), **form) for form in forms]
    patients = [orthanc.post("/instances", file).json()["ParentPatient"] for file in files]
    alike = 0
    for file, form, patient in zip(files, forms, patients, strict=True):
        with ElementIndex(file) as index:
            for other, other_patient in zip(forms, patients, strict=True):
                if not may_change_patient(
                    [index.root.set(key, value) for key, value in other.items()]
                ):
                    assert patient == other_patient, (form, other)
                    alike += form != other
    assert alike > 500
