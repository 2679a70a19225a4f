"""These tests check repairs and refusals for every way of sending an object."""

import gzip
import io
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pydicom
import pytest

from tests.support.data_sets import SYNTAXES, Style, tree
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tests.support.senders import (
    SENDERS,
    by_rest,
    by_stow,
    findings,
    instance_id,
    quarantined,
    stored_bytes,
    stored_dataset,
    storescu,
    stow,
)
from tools import modality
from tools.objects import image

POLICY = {
    "Coerce": ["cp159"],
    "Reject": ["errors"],
    "Overrides": [
        {"Match": {"CallingAet": "OLD_*"}, "Reject": []},
        {"Match": {"CallingAet": "QUIET"}, "Ignore": ["all"]},
        {"Match": {"Manufacturer": "Frozen*"}, "Coerce": [], "Reject": []},
    ],
}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    # Settings that change how metadata is written and listed.
    config = {"CheckRevisions": True, "UserMetadata": {"Conformance": 4100}}
    return start_module_orthanc(POLICY, config=config)


def zipped(*files):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for number, file in enumerate(files):
            writer.writestr(f"{number}.dcm", file)
    return archive.getvalue()


def test_each_slice_of_series_sent_at_once_keeps_its_own_values_and_verdict(orthanc):
    def series(number):
        usual = {"StudyInstanceUID": f"2.25.7{number}", "SeriesInstanceUID": f"2.25.8{number}"}
        usual |= THERAPY if number % 2 else {}
        return [
            image(
                usual
                | {"InstanceNumber": n * 7, "PixelData": ("OW", bytes([number, n]) * 64)}
                | (UNKNOWN_STATUS if n == 12 else {})
            )
            for n in range(20)
        ]

    sent = [series(number) for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        statuses = list(pool.map(lambda files: modality.store(orthanc.dicom_port, files), sent))
    assert statuses == [[0] * 12 + [0xA900] + [0] * 7] * 4
    for number, files in enumerate(sent):
        for file in files[:12] + files[13:]:
            stored, original = stored_dataset(orthanc, file), pydicom.dcmread(io.BytesIO(file))
            assert findings(orthanc, file) == (
                {"cp159-therapy-description": True} if number % 2 else {}
            )
            if number % 2:
                assert stored.InterventionSequence[0].InterventionDescription == "STENT"
                del stored.OriginalAttributesSequence, stored.InstanceCoercionDateTime
                del stored.InterventionSequence, original.InterventionSequence
            assert list(stored) == list(original)
            assert stored.file_meta.MediaStorageSOPInstanceUID == original.SOPInstanceUID


@pytest.mark.parametrize("syntax", SYNTAXES)
@pytest.mark.parametrize("send", SENDERS)
def test_a_repair_is_stored_with_its_trail(orthanc, send, syntax):
    file = image(THERAPY, transfer_syntax=syntax, delimited=True)
    assert send(orthanc, file)
    stored = stored_dataset(orthanc, file)
    assert stored.InterventionSequence[0].InterventionDescription == "STENT"
    earlier = stored.OriginalAttributesSequence[0].ModifiedAttributesSequence[0]
    assert earlier.InterventionSequence[0].TherapyDescription == "STENT"
    assert findings(orthanc, file) == {"cp159-therapy-description": True}
    if stored.file_meta.TransferSyntaxUID == syntax:  # DCMTK may convert as it sends.
        assert stored.PixelData == pydicom.dcmread(io.BytesIO(file)).PixelData


@pytest.mark.parametrize("syntax", SYNTAXES)
@pytest.mark.parametrize(
    "unpadded",
    [
        {0x00180039: ("CS", b"STENT")},
        {0x00180036: ("SQ", [{0x00180038: ("CS", b"pre")}])},
        {0x04000561: ("SQ", [{0x04000563: ("LO", b"RIS")}])},
    ],
    ids=["repaired value", "in a repaired sequence", "in an earlier trail"],
)
def test_an_upload_with_an_odd_length_is_repaired_and_stored(orthanc, unpadded, syntax):
    uids = ("SOPClassUID", "SOPInstanceUID", "StudyInstanceUID", "SeriesInstanceUID")
    content = tree(
        **{keyword: ("UI", pydicom.uid.generate_uid()[:40]) for keyword in uids},
        TherapyDescription=("CS", "STENT"),
    )
    answer = orthanc.post("/instances", Style(syntax).file(content | unpadded))
    assert answer.status_code == 200
    tags = orthanc.get(f"/instances/{answer.json()['ID']}/simplified-tags").json()
    assert tags["InterventionDescription"] == "STENT"
    assert tags["OriginalAttributesSequence"][-1]["ReasonForTheAttributeModification"] == "CORRECT"


@pytest.mark.parametrize("send", SENDERS)
def test_a_refused_object_fails_and_is_kept_once(orthanc, send):
    if send is by_stow and not orthanc.full:
        pytest.skip("STOW-RS cannot be refused on this Orthanc")
    file = image(UNKNOWN_STATUS)
    before = orthanc.metric("objects_total", outcome="refused")
    assert not send(orthanc, file)
    assert not send(orthanc, file)
    assert instance_id(orthanc, file) is None
    (entry,) = quarantined(orthanc, file)
    assert (entry["Attempts"], entry["RefusedFor"]) == (2, ["cp159-intervention-item"])
    assert entry["Findings"][0]["Path"] == "InterventionSequence[0].InterventionStatus"
    assert entry["Sender"]["CallingAet"] or entry["Sender"]["Address"] == "127.0.0.1"
    kept = (orthanc.data_directory / "quarantine" / f"{entry['ID']}.dcm").read_bytes()
    assert pydicom.dcmread(io.BytesIO(kept)) == pydicom.dcmread(io.BytesIO(file))
    assert orthanc.metric("objects_total", outcome="refused") == before + 2


def test_the_status_is_a900_and_the_association_goes_on(orthanc):
    files = [image(), image(UNKNOWN_STATUS), image()]
    assert modality.store(orthanc.dicom_port, files) == [0, 0xA900, 0]
    assert "0xa900" in storescu(orthanc, [image(UNKNOWN_STATUS)])


def test_an_object_that_is_repaired_and_still_refused_is_kept_as_it_came(orthanc):
    file = image(UNKNOWN_STATUS | {"TherapyDescription": "STENT"})
    assert not by_rest(orthanc, file)
    (entry,) = quarantined(orthanc, file)
    assert orthanc.get(f"/conformance/quarantine/{entry['ID']}/file").content == file
    assert [finding["Fixed"] for finding in entry["Findings"]] == [False, False]


def test_a_compressed_or_chunked_upload_is_refused_too(orthanc):
    file = image(UNKNOWN_STATUS)
    compressed = orthanc.post(
        "/instances", gzip.compress(file), headers={"Content-Encoding": "gzip"}
    )
    assert (compressed.status_code, orthanc.post("/instances/", iter([file])).ok) == (400, False)
    assert quarantined(orthanc, file)[0]["Attempts"] == 2


def test_a_mixed_stow_batch_loses_no_part(orthanc):
    before, refused, after = image(), image(UNKNOWN_STATUS), image()
    answer = stow(orthanc, before, refused, after)
    assert instance_id(orthanc, before)
    assert instance_id(orthanc, after)
    if orthanc.full:
        assert (answer.status_code, instance_id(orthanc, refused)) == (202, None)
        assert quarantined(orthanc, refused)[0]["Sender"]["Origin"] == "stow"
    else:
        assert findings(orthanc, refused) == {"cp159-intervention-item": False}


def test_a_refused_file_of_a_zip_is_kept_and_a_read_me_is_not(orthanc):
    refused, clean = image(UNKNOWN_STATUS), image()
    before = orthanc.metric("quarantine_objects")
    assert len(orthanc.post("/instances", zipped(b"Read me first", refused, clean)).json()) == 1
    assert quarantined(orthanc, refused)
    assert orthanc.metric("quarantine_objects") == before + 1


def test_a_truncated_upload_is_kept_as_unreadable(orthanc):
    file = image()[:-10]
    assert not by_rest(orthanc, file)
    entry = orthanc.get("/conformance/quarantine?limit=1").json()[0]
    assert (entry["RefusedFor"], entry["Size"]) == (["input-unreadable"], len(file))


def test_overrides(orthanc):
    old, quiet, frozen = (
        image(UNKNOWN_STATUS),
        image(UNKNOWN_STATUS),
        image(THERAPY | {"Manufacturer": "Frozen Inc"}),
    )
    for file, ae_title in ((old, "OLD_CT"), (quiet, "QUIET"), (frozen, "CT")):
        assert modality.store(orthanc.dicom_port, [file], ae_title) == [0]
    assert findings(orthanc, old) == {"cp159-intervention-item": False}
    assert findings(orthanc, quiet) == {}
    assert findings(orthanc, frozen) == {"cp159-therapy-description": False}
    assert orthanc.metric("findings_total", sender="OLD_CT", rule="cp159-intervention-item") == 1


def test_findings_are_recorded_once_for_a_resend_and_anew_after_a_deletion(orthanc):
    file = image(THERAPY)
    assert by_rest(orthanc, file)
    assert by_rest(orthanc, file)
    orthanc.delete(f"/instances/{instance_id(orthanc, file)}")
    assert by_rest(orthanc, file)
    assert findings(orthanc, file) == {"cp159-therapy-description": True}
    assert orthanc.metric("internal_errors_total") == 0


@pytest.mark.parametrize("when", ["at once", "after a reset"])
def test_a_resend_that_orthanc_discards_leaves_the_findings_alone(orthanc, when):
    uids = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")
    same = {keyword: pydicom.uid.generate_uid() for keyword in uids}
    first = image(same)
    assert by_rest(orthanc, first)
    if when == "after a reset":
        orthanc.reset()
    assert by_rest(orthanc, image(same | THERAPY))
    assert (stored_bytes(orthanc, first), findings(orthanc, first)) == (first, {})


def test_eight_associations_never_get_each_others_verdict(orthanc):
    kinds = [({}, {}), (THERAPY, {"cp159-therapy-description": True}), (UNKNOWN_STATUS, None)]

    def one_association(number):
        lenient = number % 2
        ae_title = f"OLD_{number}" if lenient else f"NEW_{number}"
        chosen = [kinds[(number + each) % 3] for each in range(24)]
        files = [image(fault) for fault, _ in chosen]
        statuses = modality.store(orthanc.dicom_port, files, ae_title)
        for (_, expected), file, status in zip(chosen, files, statuses, strict=True):
            if expected is None and not lenient:
                assert (status, instance_id(orthanc, file)) == (0xA900, None)
                assert quarantined(orthanc, file)[0]["Sender"]["CallingAet"] == ae_title
            else:
                stored = {"cp159-intervention-item": False} if expected is None else expected
                assert (status, findings(orthanc, file)) == (0, stored)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(one_association, range(8)))


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("operation", ["modify", "anonymize", "split", "merge"])
def test_orthancs_own_work_is_neither_refused_nor_repaired(orthanc, operation, asynchronous):
    faulty = UNKNOWN_STATUS | {"TherapyDescription": "STENT", "Manufacturer": "Frozen"}
    source = orthanc.post("/instances", image(faulty)).json()
    study = source["ParentStudy"]
    # With the manufacturer changed, the policy would repair and refuse the copies.
    replace = {"Replace": {"Manufacturer": "ACME"}}
    if operation in ("split", "merge"):
        copy = orthanc.post(f"/series/{source['ParentSeries']}/modify", json=replace).json()["ID"]
    if operation == "merge":
        study = orthanc.post("/instances", image()).json()["ParentStudy"]
    body = {"Series": [copy]} if operation == "split" else replace
    body = {"Resources": [copy]} if operation == "merge" else body
    known = set(orthanc.get("/instances").json())

    answer = orthanc.post(
        f"/studies/{study}/{operation}", json=body | {"Asynchronous": asynchronous}
    )
    assert answer.ok, answer.text
    if asynchronous:
        wait_until(lambda: orthanc.get(answer.json()["Path"]).json()["State"] == "Success")
    (new,) = set(orthanc.get("/instances").json()) - known
    tags = orthanc.get(f"/instances/{new}/simplified-tags").json()
    assert tags["InterventionSequence"][0]["InterventionStatus"] == "AFTER"
    assert "OriginalAttributesSequence" not in tags
    assert orthanc.get(f"/conformance/instances/{new}").json()["Findings"]


def test_create_dicom_is_not_taken_for_the_upload_before_it(orthanc):
    tags = {"PatientID": "X", "InterventionSequence": [{"InterventionStatus": "AFTER"}]}
    for _ in range(60):  # More than Orthanc has HTTP threads.
        by_rest(orthanc, image())
    assert orthanc.post("/tools/create-dicom", json={"Tags": tags}).ok


@pytest.mark.full
def test_release_stores_the_bytes_unchanged_and_empties_the_entry(orthanc):
    file = image(UNKNOWN_STATUS | {"TherapyDescription": "STENT"})
    by_rest(orthanc, file)
    path = f"/conformance/quarantine/{quarantined(orthanc, file)[0]['ID']}"
    assert orthanc.post(f"{path}/release").json()["ID"] == instance_id(orthanc, file)
    assert stored_bytes(orthanc, file) == file
    assert set(findings(orthanc, file).values()) == {False}
    assert {orthanc.get(path).status_code, orthanc.post(f"{path}/release").status_code} == {404}
    assert not by_rest(orthanc, image(UNKNOWN_STATUS))


@pytest.mark.full
@pytest.mark.parametrize("cause", ["same UIDs", "not stored"])
def test_a_release_that_orthanc_does_not_store_keeps_the_object(orthanc, cause):
    same = {"StudyInstanceUID": "2.5", "SeriesInstanceUID": "2.6", "SOPInstanceUID": "2.7"}
    file = image(same | UNKNOWN_STATUS) if cause == "same UIDs" else image()[:-20]
    by_rest(orthanc, file)
    by_rest(orthanc, image(same))
    path = f"/conformance/quarantine/{orthanc.get('/conformance/quarantine').json()[0]['ID']}"
    answer = orthanc.post(f"{path}/release")
    assert answer.status_code == 409
    assert cause in answer.json()["Message"]
    assert orthanc.get(f"{path}/file").content == file


def test_delete(orthanc):
    file = image(UNKNOWN_STATUS)
    by_rest(orthanc, file)
    id = quarantined(orthanc, file)[0]["ID"]
    statuses = [orthanc.delete(f"/conformance/quarantine/{id}").status_code for _ in range(2)]
    assert statuses == [200, 404]
    assert not list(orthanc.data_directory.rglob(f"{id}*"))


def test_nothing_failed_and_no_patient_data_reached_the_log_or_the_metrics(orthanc):
    modality.store(orthanc.dicom_port, [image(UNKNOWN_STATUS), image(THERAPY)])
    assert orthanc.metric("internal_errors_total") == 0
    assert "phantom" not in (orthanc.log + orthanc.get("/conformance/metrics").text).lower()


@pytest.mark.parametrize("state", ["full", "unwritable"])
def test_without_a_quarantine_the_refusal_stands_unless_nobody_would_hear_it(start_orthanc, state):
    size = {"MaximumSizeMb": 0.0001 if state == "full" else 1}
    orthanc = start_orthanc({"Reject": ["errors"], "Quarantine": size})
    if state == "unwritable":
        orthanc.data_directory.mkdir(exist_ok=True)
        (orthanc.data_directory / "quarantine").write_text("a file in the way")
    file = image(UNKNOWN_STATUS)
    assert modality.store(orthanc.dicom_port, [file]) == [0xA900]
    assert not by_rest(orthanc, file)
    assert f"no copy was kept, because the quarantine is {state}" in orthanc.log
    assert orthanc.metric("refusals_total", quarantine="kept") == 0
    assert orthanc.metric("refusals_total") == 2
    assert orthanc.get("/conformance/quarantine").json() == []

    # Orthanc knows a ZIP by its bytes, whatever the headers say.
    for body, headers in (
        (bytes, {}),
        (bytes, {"Content-Encoding": "identity"}),
        (lambda data: iter([data]), {"Content-Type": "application/dicom"}),
    ):
        file = image(UNKNOWN_STATUS)
        orthanc.post("/instances", body(zipped(file)), headers=headers)
        assert instance_id(orthanc, file), headers
        assert stored_bytes(orthanc, file) == file
