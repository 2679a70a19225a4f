"""These tests send an object with a reused UID. Run them on every version of Orthanc."""

import io
import os
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor

import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from tests.support import commitment
from tests.support.commitment import COMMITTED, FAILURE
from tests.support.data_sets import SYNTAXES
from tests.support.faults import THERAPY
from tests.support.orthanc import wait_until
from tests.support.postgres import USER, Postgres
from tests.support.senders import (
    SENDERS,
    by_pynetdicom,
    by_rest,
    by_stow,
    findings,
    instance_id,
    quarantined,
    stored_bytes,
    stored_dataset,
    storescu,
)
from tests.support.shared import shared
from tools import modality
from tools.objects import image
from tools.runtime.orthanc import find_orthanc

RULE = "identity-uid-reused"
LITTLE_ENDIAN = [each for each in SYNTAXES if each.is_little_endian]
NO_PIXELS = {"PixelData": None, "SOPClassUID": uid.RawDataStorage}


@pytest.fixture(scope="module")
def device():
    with commitment.modality() as requester:
        yield requester


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, device):
    policy = {"Overrides": [{"Match": {"Manufacturer": "Repaired"}, "Coerce": ["cp159"]}]}
    return start_module_orthanc(policy, config=device.config | {"CheckRevisions": True})


def uids(*levels):
    levels = levels or ("Study", "Series", "SOP")
    return {f"{level}InstanceUID": uid.generate_uid() for level in levels}


def pixels():
    return {"PixelData": ("OW", bytes(byte & 0x0F for byte in os.urandom(128)))}


def pair(**same):
    same = uids() | same
    return image(same | pixels()), image(same | pixels())


def read(data):
    return pydicom.dcmread(io.BytesIO(data))


def reported(orthanc):
    return orthanc.metric("findings_total", rule=RULE)


def assert_both_kept(orthanc, files):
    (entry,) = wait_until(lambda: quarantined(orthanc, files[0]))
    kept = orthanc.get(f"/conformance/quarantine/{entry['ID']}/file").content
    both = {read(kept).PixelData, stored_dataset(orthanc, files[0]).PixelData}
    assert both == {read(file).PixelData for file in files}
    assert entry["RefusedFor"] == [RULE]
    return entry


@pytest.mark.parametrize("send", SENDERS)
def test_the_dropped_image_is_kept_before_its_sender_hears(orthanc, send):
    first, second = pair()
    before = reported(orthanc)
    assert send(orthanc, first)
    assert send(orthanc, second)
    assert quarantined(orthanc, second)
    entry = assert_both_kept(orthanc, [first, second])
    assert "PixelData" in next(f for f in entry["Findings"] if f["Rule"] == RULE)["Message"]
    assert (reported(orthanc), findings(orthanc, first)) == (before + 1, {})


def test_the_shared_cases(orthanc):
    def case(name):
        return shared(f"cases/objects/{name}.dcm").read_bytes()

    files = [case(f"same-uid-other-{what}-{n}") for what in ("pixels", "series") for n in (1, 2)]
    answers = [orthanc.post("/instances", file).json() for file in files]
    assert_both_kept(orthanc, files[:2])
    assert RULE in orthanc.get(f"/conformance/instances/{answers[3]['ID']}").text


@pytest.mark.full
def test_the_uid_is_held_until_the_release_which_gives_a_new_one(orthanc, device):
    first, second = pair()
    waiting = orthanc.metric("reused_uids_waiting")
    assert modality.store(orthanc.dicom_port, [first, *[second] * 20, first]) == [0] * 22
    entry = assert_both_kept(orthanc, [first, second])
    assert (entry["Attempts"], orthanc.metric("reused_uids_waiting")) == (20, waiting + 1)
    orthanc.restart()
    assert device.commit(orthanc, first) == [FAILURE]
    assert orthanc.metric("commitment_references_total", result="reused") == 1

    answer = orthanc.post(f"/conformance/quarantine/{entry['ID']}/release").json()
    released = read(orthanc.get(f"/instances/{answer['ID']}/file").content)
    old = read(second)
    assert released.SOPInstanceUID == released.file_meta.MediaStorageSOPInstanceUID
    assert released.SOPInstanceUID == answer["SopInstanceUid"] != old.SOPInstanceUID
    earlier = released.OriginalAttributesSequence[0].ModifiedAttributesSequence[0]
    assert (earlier.SOPInstanceUID, released.PixelData) == (old.SOPInstanceUID, old.PixelData)

    assert by_pynetdicom(orthanc, second)  # The device tries again, and it is safely stored now.
    assert (quarantined(orthanc, second), device.commit(orthanc, first)) == ([], [COMMITTED])
    assert orthanc.metric("reused_uids_waiting") == waiting


@pytest.mark.full
def test_each_dropped_object_must_be_dealt_with(orthanc, device):
    same = uids()
    files = [image(same | pixels()) for _ in range(3)]
    modality.store(orthanc.dicom_port, files)
    for entry, expected in zip(quarantined(orthanc, files[0]), (FAILURE, COMMITTED), strict=True):
        orthanc.delete(f"/conformance/quarantine/{entry['ID']}").raise_for_status()
        assert device.commit(orthanc, files[0]) == [expected]


@pytest.mark.full
def test_with_the_first_deleted_the_second_keeps_its_uid(orthanc):
    first, second = pair()
    modality.store(orthanc.dicom_port, [first, second])
    orthanc.delete(f"/instances/{instance_id(orthanc, first)}")
    orthanc.post(f"/conformance/quarantine/{quarantined(orthanc, second)[0]['ID']}/release")
    assert stored_dataset(orthanc, second).PixelData == read(second).PixelData


@pytest.mark.parametrize(
    "attributes",
    [{}, THERAPY | {"Manufacturer": "Repaired"}, NO_PIXELS | {"AcquisitionContextSequence": [{}]}],
    ids=["plain", "repaired", "no pixels"],
)
def test_a_resend_is_silent_in_any_transfer_syntax(orthanc, device, attributes):
    same = uids() | attributes
    first, before = image(same), reported(orthanc)
    assert by_rest(orthanc, first)
    for option in ("-xi", "-xb", "-xe", "-xd"):
        assert "0x0000: Success" in storescu(orthanc, [first], option)
    for syntax in LITTLE_ENDIAN:  # pydicom does not swap pixels.
        assert by_rest(orthanc, image(same, transfer_syntax=syntax, delimited=True))
    assert by_rest(orthanc, image(same | {"StudyDescription": "Added by a router"}))
    assert by_rest(orthanc, stored_bytes(orthanc, first))
    for syntax in (uid.JPEGLSLossless, uid.JPEGLosslessSV1, uid.ExplicitVRBigEndian):
        path = f"/instances/{instance_id(orthanc, first)}/modify"
        kept = {"SOPInstanceUID": same["SOPInstanceUID"]}
        body = {"Transcode": syntax, "Replace": kept, "Force": True}
        converted = orthanc.post(path, json=body).content
        assert orthanc.post("/instances", converted).json()["Status"] == "AlreadyStored"
    assert (reported(orthanc), quarantined(orthanc, first)) == (before, [])
    assert not orthanc.full or device.commit(orthanc, first) == [COMMITTED]


@pytest.mark.filterwarnings("ignore:The value length")
@pytest.mark.parametrize(
    ("common", "other", "named"),
    [
        ({}, {"PatientName": "Other^Name"}, "another patient"),
        ({}, {"ImagePositionPatient": ["0", "0", "5"]}, "ImagePositionPatient"),
        ({"PatientWeight": "7"}, {"PatientWeight": "70"}, "PatientWeight"),
        ({"PatientID": "Ünï", "SpecificCharacterSet": "ISO_IR 100"}, pixels(), "PixelData"),
        ({"SOPInstanceUID": "2.25." + "1" * 70}, pixels(), "PixelData"),
        (NO_PIXELS, {"ContentSequence": [{"TextValue": "Amended"}]}, "ContentSequence"),
        (NO_PIXELS, {0x00110010: ("LO", "A"), 0x00111001: ("OB", b"12")}, "(0011,1001)"),
        (
            THERAPY | {"Manufacturer": "Repaired"},
            {"InterventionSequence": [{"InterventionStatus": "POST", "TherapyDescription": "X"}]},
            "InterventionSequence",
        ),
    ],
)
def test_what_else_makes_it_another_object(orthanc, common, other, named):
    same = uids() | common
    before = orthanc.metric("quarantine_objects")
    for file in image(same), image(same | other):
        assert by_rest(orthanc, file)
    assert orthanc.metric("quarantine_objects") == before + 1
    assert named in orthanc.get("/conformance/quarantine?limit=1").text


LATIN_1, UTF_8 = ({"SpecificCharacterSet": f"ISO_IR {number}"} for number in (100, 192))


@pytest.mark.filterwarnings("ignore:Invalid value")
@pytest.mark.parametrize(
    ("one", "other", "dropped"),
    [
        ({"PatientID": " 12"}, {"PatientID": " 12"}, True),
        ({"PatientID": " 12"}, {"PatientID": "12"}, False),
        ({"PatientID": "A\0B"}, {"PatientID": "A\0C"}, True),
        (LATIN_1 | {"PatientID": "Ünï"}, UTF_8 | {"PatientID": "Ünï"}, True),
        (LATIN_1 | {"PatientID": "Ünï"}, LATIN_1 | {"PatientID": "Ünì"}, False),
        ({"SeriesInstanceUID": "2.25. 46"}, {"SeriesInstanceUID": "2.25.46"}, True),
        ({"SOPInstanceUID": "2.25. 47"}, {"SOPInstanceUID": "2.25. 47"}, True),
    ],
)
def test_the_place_of_an_object_is_as_orthanc_reads_it(orthanc, one, other, dropped):
    same, before = uids(), orthanc.metric("quarantine_objects")
    answers = [orthanc.post("/instances", image(same | each | pixels())) for each in (one, other)]
    assert (answers[1].json()["Status"] == "AlreadyStored") == dropped
    wait_until(lambda: orthanc.metric("quarantine_objects") == before + dropped, 20)


def test_a_resend_is_silent_however_it_is_padded_or_cut_into_fragments(orthanc):
    same, before = uids(), reported(orthanc)
    stream = b"\xff\x4f\xff\x51" + os.urandom(60)  # No Orthanc can decode it.

    def written(spacing, padding, **fragments):
        item = {"CodeValue": "A", "DataSetTrailingPadding": padding}
        data_set = read(image(same | {"PixelSpacing": ("DS", spacing), "ViewCodeSequence": [item]}))
        data_set.file_meta.TransferSyntaxUID = uid.JPEG2000
        data_set.add_new("PixelData", "OB", encapsulate([stream], **fragments))
        data_set.save_as(file := io.BytesIO())
        return file.getvalue()

    assert by_rest(orthanc, written(b"0.5\\0.5 ", None))
    assert by_rest(orthanc, written(b" 0.5 \\ 0.5", bytes(6), fragments_per_frame=2, has_bot=False))
    assert reported(orthanc) == before
    stream = stream[:-1] + bytes([stream[-1] ^ 1])
    assert by_stow(orthanc, written(b"0.5\\0.5 ", None))
    assert reported(orthanc) == before + 1


def test_a_correction_of_what_we_repaired_is_not_taken_for_a_resend(orthanc):
    first = image(THERAPY | {"Manufacturer": "Repaired"})
    assert by_rest(orthanc, first)
    fetched = stored_dataset(orthanc, first)
    fetched.InterventionSequence[0].InterventionStatus = "PRE"
    fetched.save_as(corrected := io.BytesIO())
    assert by_rest(orthanc, corrected.getvalue())
    assert len(quarantined(orthanc, first)) == 1


@pytest.mark.full
def test_the_dropped_image_in_several_encodings_is_stored_once(orthanc, device):
    same = uids()
    first, other = image(same | pixels()), same | pixels()
    *early, late = (image(other, transfer_syntax=each) for each in LITTLE_ENDIAN)
    assert all(by_rest(orthanc, file) for file in (first, *early))
    routes = [f"/conformance/quarantine/{e['ID']}/release" for e in quarantined(orthanc, first)]
    answers = [orthanc.post(route).json() for route in routes]
    assert [answer["Status"] for answer in answers] == ["Success", "AlreadyStored"]
    assert by_rest(orthanc, late)
    assert (quarantined(orthanc, first), device.commit(orthanc, first)) == ([], [COMMITTED])


@pytest.mark.parametrize("other", [uids("Series"), {"PatientID": "CORRECTED"}])
def test_where_orthanc_stores_both_it_is_a_finding_only(orthanc, other):
    same = uids()
    answers = [orthanc.post("/instances", image(each)).json() for each in (same, same | other)]
    time.sleep(1)  # The first is looked up afterwards, and must not be blamed then.
    rules = [orthanc.get(f"/conformance/instances/{answer['ID']}").text for answer in answers]
    assert [RULE in each for each in rules] == [False, True]
    assert quarantined(orthanc, image(same)) == []


def test_an_old_uid_in_the_middle_of_a_new_series_is_found_afterwards(orthanc):
    old, series = uids(), uids("Study", "Series")
    assert by_rest(orthanc, image(old))
    orthanc.restart()
    for each in ({}, {}, {"SOPInstanceUID": old["SOPInstanceUID"]}):
        answer = orthanc.post("/instances", image(series | each)).json()

    def found():  # Without threads, later stores do the work.
        by_rest(orthanc, image(series))
        return RULE in orthanc.get(f"/conformance/instances/{answer['ID']}").text

    wait_until(found)
    assert reported(orthanc) == 1


def test_in_a_series_of_two_patients_a_dropped_image_is_kept_all_the_same(orthanc):
    series = uids("Study", "Series")
    first, second = pair(**series)
    for file in image(series | {"PatientID": "OTHER"}), first:
        assert by_rest(orthanc, file)
    orthanc.reset()
    assert modality.store(orthanc.dicom_port, [image(series), second]) == [0, 0]
    assert_both_kept(orthanc, [first, second])


def race(nodes, rounds):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(rounds):
            series = uids("Study", "Series")
            pairs = [pair(**series) for _ in range(6)]
            sent = pool.map(modality.store, [n.dicom_port for n in nodes], zip(*pairs, strict=True))
            assert list(sent) == [[0] * 6] * 2
            yield from pairs


def test_two_associations_at_once_lose_neither(orthanc):
    for files in race([orthanc, orthanc], 4):
        assert_both_kept(orthanc, files)


def test_nothing_failed_and_no_patient_data_is_in_the_log(orthanc):
    assert orthanc.metric("internal_errors_total") == 0
    assert "Phantom" not in orthanc.log


@pytest.mark.full
def test_most_stores_wait_for_no_look_up(start_orthanc):
    script = """
import threading, orthanc, orthanc_conformance
orthanc_conformance.register()

def logging_calls(call):
    def told(*arguments):
        if threading.current_thread().name != "Following up stores":
            print("ASKED", arguments[0])
        return call(*arguments)
    return told

for name in "RestApiPost", "LookupInstance", "LookupSeries":
    setattr(orthanc, name, logging_calls(getattr(orthanc, name)))
"""
    orthanc, series = start_orthanc(script=script), uids("Study", "Series")
    files = [image(series) for _ in range(40)]
    modality.store(orthanc.dicom_port, files)
    asked = [modality.reference(file)[1] in orthanc.log for file in files]
    assert (asked, "/tools/lookup" in orthanc.log) == ([True] + [False] * 39, False)

    orthanc.delete(f"/series/{orthanc.get('/series').json()[0]}").raise_for_status()
    modality.store(orthanc.dicom_port, files)
    assert orthanc.log.count("ASKED /tools/lookup") == 2  # For the first object, and its series.


@pytest.mark.parametrize("which", [0, 2])
def test_a_series_that_was_deleted_and_sent_again_is_guarded_as_before(orthanc, which):
    series = uids("Study", "Series")
    pairs = [pair(**series) for _ in range(3)]
    firsts = [first for first, _ in pairs]
    answers = [orthanc.post("/instances", file).json() for file in firsts]
    orthanc.delete(f"/series/{answers[0]['ParentSeries']}").raise_for_status()
    assert modality.store(orthanc.dicom_port, [*firsts, pairs[which][1]]) == [0] * 4
    assert_both_kept(orthanc, pairs[which])


def test_under_overwriting_the_first_image_is_kept(start_orthanc, device):
    orthanc = start_orthanc(config=device.config | {"OverwriteInstances": True})
    first, second = pair()
    assert modality.store(orthanc.dicom_port, [first, first]) == [0, 0]
    assert reported(orthanc) == 0
    assert by_pynetdicom(orthanc, second)
    assert findings(orthanc, second) == {RULE: False}
    assert_both_kept(orthanc, [first, second])
    assert not orthanc.full or device.commit(orthanc, second) == [FAILURE]


def test_a_resend_that_is_not_overwritten_is_no_failed_store(start_orthanc):
    if find_orthanc().version < (1, 13):
        pytest.skip("IfChanged came with Orthanc 1.13.0")
    orthanc = start_orthanc(config={"OverwriteInstances": "IfChanged", "DicomThreadsCount": 1})
    first = image()
    assert modality.store(orthanc.dicom_port, [first, first, image()]) == [0, 0, 0]
    assert (orthanc.metric("unstored_objects_total"), reported(orthanc)) == (0, 0)


@pytest.mark.full
def test_after_transcoding_at_ingest_only_another_image_counts(start_orthanc, device):
    orthanc = start_orthanc(config=device.config | {"IngestTranscoding": uid.JPEGLSLossless})
    first, second = pair()
    assert modality.store(orthanc.dicom_port, [first, first]) == [0, 0]
    assert orthanc.get("/conformance/quarantine").json() == []
    assert (reported(orthanc), device.commit(orthanc, first)) == (0, [COMMITTED])
    assert by_pynetdicom(orthanc, second)
    assert (reported(orthanc), device.commit(orthanc, first)) == (1, [FAILURE])


@pytest.mark.full
def test_with_no_room_for_a_copy_the_uid_is_held_all_the_same(start_orthanc, device):
    settings = {"Quarantine": {"MaximumSizeMb": 0}, "Ignore": ["identity"]}
    orthanc = start_orthanc(settings, config=device.config)
    first, second = pair()
    assert modality.store(orthanc.dicom_port, [first, second]) == [0, 0]
    assert (orthanc.metric("reused_uids_total", quarantine="full"), reported(orthanc)) == (1, 0)
    assert device.commit(orthanc, first) == [FAILURE]
    (lost,) = orthanc.get("/conformance/quarantine/reused-uids").json()["Items"]
    assert (lost["SopInstanceUid"], lost["Kept"]) == (modality.reference(first)[1], False)
    orthanc.delete(f"/conformance/quarantine/reused-uids/{lost['ID']}").raise_for_status()
    assert device.commit(orthanc, first) == [COMMITTED]

    first, second = pair()  # And with the records locked until Orthanc is killed.
    lock = sqlite3.connect(orthanc.data_directory / "records.sqlite", isolation_level=None)
    lock.execute("BEGIN IMMEDIATE")
    assert modality.store(orthanc.dicom_port, [first, second]) == [0, 0]
    orthanc.kill()
    lock.close()
    orthanc.start()
    assert device.commit(orthanc, first) == [FAILURE]
    assert orthanc.metric("reused_uids_waiting") == 1


@pytest.mark.full
def test_across_nodes(start_orthanc, device):
    with Postgres() as server:
        url = server.new_database()
        index = {"Host": "127.0.0.1", "Port": server.port, "Username": USER, "Lock": False}
        index |= {"EnableIndex": True, "EnableStorage": True, "Database": url.rpartition("/")[2]}
        options = {
            "config": device.config | {"PostgreSQL": index},
            "plugins": ["postgresql-index", "postgresql-storage"],
        }
        one, other = nodes = [start_orthanc({"Database": url}, **options) for _ in range(2)]
        series = uids("Study", "Series")
        first, second = pair(**series)
        for node, file in (one, image(series)), (other, first), (one, second):
            assert by_pynetdicom(node, file)
        assert_both_kept(other, [first, second])
        assert device.commit(other, first) == [FAILURE]
        for files in race(nodes, 2):
            assert_both_kept(one, files)
        assert [node.stop() for node in nodes] == [0, 0]
