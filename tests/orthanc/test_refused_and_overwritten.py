"""These tests send two objects under one UID, of which one is refused or overwritten.

Run them on every version of Orthanc.
"""

import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydicom import uid

from tests.orthanc.test_reused_uids import RULE, assert_both_kept, pair, pixels, read, uids
from tests.support import commitment
from tests.support.commitment import COMMITTED, FAILURE
from tests.support.faults import IMAGE_TYPE, THERAPY, UNKNOWN_STATUS
from tests.support.postgres import USER, Postgres
from tests.support.senders import (
    by_pynetdicom,
    by_rest,
    findings,
    instance_id,
    quarantined,
    stored_dataset,
)
from tools import modality
from tools.objects import image

pytestmark = pytest.mark.full

POLICY = {"Reject": ["cp159-intervention-item"]}
OVERWRITE = {"OverwriteInstances": True}


@pytest.fixture(scope="module")
def device():
    with commitment.modality() as requester:
        yield requester


@pytest.fixture(scope="module")
def keeping(start_module_orthanc, device):
    return start_module_orthanc(POLICY, config=device.config | {"CheckRevisions": True})


@pytest.fixture(scope="module")
def overwriting(start_module_orthanc, device):
    config = device.config | OVERWRITE | {"CheckRevisions": True}
    return start_module_orthanc(POLICY, config=config)


def release(orthanc, entry):
    answer = orthanc.post(f"/conformance/quarantine/{entry['ID']}/release")
    assert answer.ok, answer.text
    return read(orthanc.get(f"/instances/{answer.json()['ID']}/file").content)


def holds(orthanc, file):
    items = orthanc.get("/conformance/quarantine/reused-uids").json()["Items"]
    wanted = modality.reference(file)[1]
    return [(each["Cause"], each["Kept"]) for each in items if each["SopInstanceUid"] == wanted]


@pytest.mark.parametrize("send", [by_pynetdicom, by_rest])
@pytest.mark.parametrize("order", [1, -1], ids=["stored first", "refused first"])
def test_a_refused_image_of_another_series_holds_the_uid(keeping, device, send, order):
    same = uids("SOP")
    good, refused = image(same | pixels()), image(same | pixels() | UNKNOWN_STATUS)
    assert [send(keeping, file) for file in [good, refused][::order]] == [True, False][::order]
    assert device.commit(keeping, good) == [FAILURE]
    assert holds(keeping, good) == [("refused", True)]
    (entry,) = quarantined(keeping, refused)
    keeping.delete(f"/conformance/quarantine/{entry['ID']}").raise_for_status()
    assert (device.commit(keeping, good), holds(keeping, good)) == ([COMMITTED], [])


def test_of_two_refused_images_both_must_be_released(keeping, device):
    files = pair(**UNKNOWN_STATUS)
    assert modality.store(keeping.dicom_port, files) == [0xA900] * 2
    one, other = quarantined(keeping, files[0])
    released = [release(keeping, one)]
    shown = keeping.get(f"/conformance/quarantine/{other['ID']}").json()
    assert (shown["CorrectedCopy"], RULE in shown["RefusedFor"]) == (None, True)
    assert device.commit(keeping, files[0]) == [FAILURE]
    released.append(release(keeping, other))
    assert {each.PixelData for each in released} == {read(file).PixelData for file in files}
    assert device.commit(keeping, files[0]) == [COMMITTED]


def test_a_corrected_copy_is_committed(keeping, device):
    same = uids() | pixels()
    assert not by_pynetdicom(keeping, image(same | UNKNOWN_STATUS))
    corrected = image(same | THERAPY, transfer_syntax=uid.ImplicitVRLittleEndian)
    assert by_pynetdicom(keeping, corrected)
    assert (device.commit(keeping, corrected), holds(keeping, corrected)) == ([COMMITTED], [])


@pytest.mark.parametrize("send", [by_pynetdicom, by_rest])
def test_an_overwritten_image_is_kept_and_can_be_released(overwriting, device, send):
    first, second = pair()
    assert by_pynetdicom(overwriting, first)
    assert send(overwriting, second)
    entry = assert_both_kept(overwriting, [first, second])
    assert (entry["Sender"]["Origin"], findings(overwriting, second)) == ("cstore", {RULE: False})
    assert entry["Sender"]["CallingAet"]
    assert device.commit(overwriting, second) == [FAILURE]
    assert holds(overwriting, second) == [("overwritten", True)]

    assert release(overwriting, entry).PixelData == read(first).PixelData
    assert stored_dataset(overwriting, second).PixelData == read(second).PixelData
    assert device.commit(overwriting, second) == [COMMITTED]
    # The device sends both again, because its first request has failed.
    assert modality.store(overwriting.dicom_port, [first, second]) == [0, 0]
    assert device.commit(overwriting, second) == [COMMITTED]


def test_an_overwrite_with_the_same_pixels_keeps_nothing(overwriting, device):
    same = uids() | pixels()
    files = [image(same), image(same | {"PatientName": "Corrected^Name"})]
    assert modality.store(overwriting.dicom_port, files) == [0, 0]
    assert quarantined(overwriting, files[0]) == []
    assert device.commit(overwriting, files[0]) == [COMMITTED]


@pytest.mark.parametrize("send", [by_pynetdicom, by_rest])
def test_a_refused_object_overwrites_nothing(overwriting, device, send):
    same = uids()
    first, refused = image(same | pixels()), image(same | pixels() | UNKNOWN_STATUS)
    assert (send(overwriting, first), send(overwriting, refused)) == (True, False)
    assert holds(overwriting, first) == [("refused", True)]
    assert len(quarantined(overwriting, first)) == 1
    assert stored_dataset(overwriting, first).PixelData == read(first).PixelData
    assert device.commit(overwriting, first) == [FAILURE]


def test_a_resend_replaces_a_damaged_file_and_is_committed(overwriting, device):
    file = image(pixels())
    assert by_rest(overwriting, file)
    route = f"/instances/{instance_id(overwriting, file)}/attachments/dicom/info"
    (path,) = overwriting.storage_directory.rglob(overwriting.get(route).json()["Uuid"])
    path.write_bytes(file[:-4] + b"\xff" * 4)
    overwriting.restart()  # This empties Orthanc's cache.
    assert by_rest(overwriting, file)
    assert (quarantined(overwriting, file), device.commit(overwriting, file)) == ([], [COMMITTED])


def at_once(nodes, *versions):
    """Send each version of 20 objects at the same moment, and yield the versions of each object."""
    series = uids("Study", "Series")
    with ThreadPoolExecutor(len(versions)) as pool:
        for _ in range(20):
            same = series | uids("SOP")
            files = [image(same | each) for each in versions]
            assert all(pool.map(by_rest, nodes, files))
            yield files


def assert_findings_of_the_stored_version(nodes):
    for other in {}, THERAPY:
        for file, _ in at_once(nodes, IMAGE_TYPE, other):
            is_first = stored_dataset(nodes[0], file).ImageType[0] == "COPY"
            found = findings(nodes[0], file)
            assert ("cp333-image-type" in found) == is_first
            assert ("cp159-therapy-description" in found) == (not is_first and bool(other))
            assert quarantined(nodes[0], file) == []


def test_one_instance_twice_at_once_is_no_error_under_check_revisions(keeping, overwriting):
    for orthanc in keeping, overwriting:
        for file, _ in at_once([orthanc] * 2, THERAPY, THERAPY):
            assert findings(orthanc, file) == {"cp159-therapy-description": False}
        assert orthanc.metric("internal_errors_total") == 0


def test_an_instance_has_the_findings_of_the_stored_version(overwriting):
    assert_findings_of_the_stored_version([overwriting] * 2)
    assert overwriting.metric("internal_errors_total") == 0


def test_of_two_images_that_overwrite_each_other_neither_is_lost(overwriting):
    for files in at_once([overwriting] * 2, pixels(), pixels()):
        assert_both_kept(overwriting, files)


def test_without_room_for_a_copy_the_uid_is_held_all_the_same(start_orthanc, device):
    settings = POLICY | {"Quarantine": {"MaximumSizeMb": 0}}
    orthanc = start_orthanc(settings, config=device.config | OVERWRITE)
    good, (first, second) = image(same := uids("SOP")), pair()
    files = [good, image(same | pixels() | UNKNOWN_STATUS), first, second]
    assert modality.store(orthanc.dicom_port, files) == [0, 0xA900, 0, 0]
    assert device.commit(orthanc, good, second) == [FAILURE] * 2
    assert holds(orthanc, good) + holds(orthanc, second) == [
        ("refused", False),
        ("overwritten", False),
    ]
    assert orthanc.metric("reused_uids_total", quarantine="full") == 2

    first, second = pair()  # And with the records locked until Orthanc is killed.
    lock = sqlite3.connect(orthanc.data_directory / "records.sqlite", isolation_level=None)
    lock.execute("BEGIN IMMEDIATE")
    assert modality.store(orthanc.dicom_port, [first, second]) == [0, 0]
    orthanc.kill()
    lock.close()
    assert device.commit(orthanc.start(), second) == [FAILURE]


def test_an_image_is_kept_without_checksums_and_revisions(start_orthanc):
    orthanc = start_orthanc(config=OVERWRITE | {"StoreMD5ForAttachments": False})
    files = pair()
    assert modality.store(orthanc.dicom_port, files) == [0, 0]
    assert_both_kept(orthanc, files)
    assert_findings_of_the_stored_version([orthanc] * 2)


def test_across_nodes(start_orthanc, device):
    with Postgres() as server, contextlib.ExitStack() as stack:
        url = server.new_database()
        index = {"Host": "127.0.0.1", "Port": server.port, "Username": USER, "Lock": False}
        index |= {"EnableIndex": True, "EnableStorage": True, "Database": url.rpartition("/")[2]}
        options = {
            "config": device.config | OVERWRITE | {"PostgreSQL": index},
            "plugins": ["postgresql-index", "postgresql-storage"],
        }
        one, other = nodes = [start_orthanc({"Database": url}, **options) for _ in range(2)]
        for node in nodes:
            stack.callback(node.stop)  # Orthanc does not stop once its database is gone.
        first, second = pair()
        assert (by_pynetdicom(one, first), by_pynetdicom(other, second)) == (True, True)
        assert_both_kept(one, [first, second])
        assert device.commit(one, first) == [FAILURE]
        assert_findings_of_the_stored_version(nodes)
        assert [node.metric("internal_errors_total") for node in nodes] == [0, 0]
