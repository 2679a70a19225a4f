"""These tests ask a real Orthanc for Storage Commitment."""

import functools

import pytest

from tests.support import commitment
from tests.support.commitment import COMMITTED, FAILURE, UNKNOWN, WRONG_CLASS
from tests.support.orthanc import wait_until
from tests.support.senders import instance_id
from tools.modality import reference
from tools.objects import image

pytestmark = pytest.mark.full

MR = "1.2.840.10008.5.1.4.1.1.4"

STORAGE_PLUGIN = """
import pathlib, orthanc, orthanc_conformance
orthanc_conformance.register()
folder = pathlib.Path({folder!r})

def create(uuid, kind, data):
    (folder / uuid).write_bytes(data)

def read(uuid, kind):
    return (folder / uuid).read_bytes()

def remove(uuid, kind):
    (folder / uuid).unlink()

orthanc.RegisterStorageArea(create, read, remove)
"""


@pytest.fixture
def device():
    with commitment.modality() as requester:
        yield requester


@pytest.fixture
def start(start_orthanc, device):
    """Return a function that starts an Orthanc with three images.

    That function returns the Orthanc, the files, and a function that asks for commitment.
    """

    def start(conformance=None, config=None, **options):
        orthanc = start_orthanc(conformance, config=device.config | (config or {}), **options)
        files = [image(size=64) for _ in range(3)]
        for file in files:
            orthanc.post("/instances", file).raise_for_status()
        return orthanc, files, functools.partial(device.commit, orthanc)

    return start


def uuid(orthanc, file):
    return orthanc.get(f"/instances/{instance_id(orthanc, file)}/attachments/dicom/info").json()[
        "Uuid"
    ]


def results(orthanc):
    """Return how many references were counted as damaged, and how many as unverifiable."""
    name = "commitment_references_total"
    return tuple(orthanc.metric(name, result=each) for each in ("damaged", "unverifiable"))


@pytest.mark.parametrize(
    ("duplicates", "expected"),
    [
        (None, [FAILURE, COMMITTED, FAILURE, UNKNOWN]),
        ("FailRequest", [FAILURE] * 4),
        ("Allow", [COMMITTED, COMMITTED, COMMITTED, UNKNOWN]),
    ],
)
def test_a_duplicate_reference(start, duplicates, expected):
    orthanc, (a, b, c), commit = start(duplicates and {"Commitment": {"Duplicates": duplicates}})
    assert commit(a, b, a, image()) == expected
    assert orthanc.metric("findings_total", rule="cp336-duplicate-reference", sender="CT") == 1
    assert orthanc.metric("commitment_references_total", result="duplicate") == expected.count(
        FAILURE
    )
    assert commit(a, b, (MR, reference(c)[1])) == [COMMITTED, COMMITTED, WRONG_CLASS]


@pytest.mark.parametrize("compression", [False, True])
@pytest.mark.parametrize("checksums", [True, False])
def test_a_damaged_file_is_not_committed_though_orthanc_has_it_cached(
    start, checksums, compression
):
    config = {"StoreMD5ForAttachments": checksums, "StorageCompression": compression}
    orthanc, files, commit = start(config=config)
    assert commit(files[0], (MR, reference(files[1])[1])) == [COMMITTED, WRONG_CLASS]

    def on_disk(file):
        return next(orthanc.storage_directory.rglob(uuid(orthanc, file)))

    on_disk(files[0]).unlink()
    content = on_disk(files[1]).read_bytes()
    # One changed bit can be told only by a checksum.
    on_disk(files[1]).write_bytes(content[:-1] + bytes([content[-1] ^ 1]) * checksums)
    assert commit(*files) == [FAILURE, FAILURE, COMMITTED]
    assert results(orthanc) == (2, 0)


@pytest.mark.parametrize("checksums", [True, False])
def test_a_file_that_a_storage_plugin_keeps_is_checked_through_orthanc(start, tmp_path, checksums):
    config = {"StoreMD5ForAttachments": checksums, "MaximumStorageCacheSize": 0}
    orthanc, (a, b, _), commit = start(
        config=config, script=STORAGE_PLUGIN.format(folder=str(tmp_path))
    )
    if not orthanc.get(f"/instances/{instance_id(orthanc, b)}/file").ok:
        pytest.skip("this Orthanc cannot itself read from a storage plugin without checksums")
    (tmp_path / uuid(orthanc, a)).write_bytes(a[:-2])
    assert commit(a, b) == [FAILURE, COMMITTED]
    assert results(orthanc) == (1, 0)


@pytest.mark.parametrize("threads", [True, False])
def test_with_a_storage_plugin_the_folder_proves_nothing(start, tmp_path, threads):
    config = {"MaximumStorageCacheSize": 0, "Python": {"AllowThreads": threads}}
    script = STORAGE_PLUGIN.format(folder=str(tmp_path))
    orthanc, (leftover, encrypted, _), commit = start(config=config, script=script)
    for file, content in (leftover, leftover), (encrypted, encrypted[::-1]):
        name = uuid(orthanc, file)
        folder = orthanc.storage_directory / name[:2] / name[2:4]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (tmp_path / uuid(orthanc, leftover)).unlink()
    readable = threads or orthanc.version < (1, 13)
    assert commit(leftover, encrypted) == [FAILURE, COMMITTED if readable else FAILURE]
    assert results(orthanc) == (0, 1 if readable else 2)


def test_an_outage_is_no_damage(start, tmp_path):
    volume = tmp_path / "volume"
    orthanc, (a, *_), commit = start(config={"StorageDirectory": str(volume)})
    volume.rename(tmp_path / "unmounted")
    assert (commit(a), results(orthanc)) == ([FAILURE], (0, 1))
    (tmp_path / "unmounted").rename(volume)
    assert commit(a) == [COMMITTED]


def test_an_orthanc_that_keeps_no_files_commits_none_and_says_so(start):
    orthanc, (a, *_), commit = start(config={"StoreDicom": False})
    assert (commit(a), results(orthanc)) == ([FAILURE], (0, 1))
    orthanc.post("/instances", a).raise_for_status()
    status = orthanc.get("/conformance/status").json()
    assert "StoreDicom" in status["Features"]["Commitment"]["Reason"]
    assert (status["Quarantine"]["Objects"], orthanc.metric("internal_errors_total")) == (0, 0)


def test_a_request_with_no_references_is_a_finding(start, device):
    orthanc, *_ = start()
    device.ask(orthanc.dicom_port, [])
    wait_until(
        lambda: orthanc.metric("findings_total", rule="commitment-no-reference", sender="CT"), 10
    )


@pytest.mark.parametrize("threads", [True, False])
def test_each_reference_of_a_long_request_gets_its_own_answer(start, threads):
    orthanc, (twice, *_), commit = start(config={"Python": {"AllowThreads": threads}})
    wanted, expected = [], []
    for number in range(30):
        file = image()
        if number % 3:
            orthanc.post("/instances", file).raise_for_status()
        wanted.append((MR, reference(file)[1]) if number % 3 == 2 else file)
        expected.append((UNKNOWN, COMMITTED, WRONG_CLASS)[number % 3])
        if number in (7, 20):
            wanted.append(twice)
            expected.append(FAILURE)
    assert commit(*wanted) == expected


def test_orthanc_stops_in_the_middle_of_a_request(start, device):
    orthanc, *_ = start()
    device.ask(orthanc.dicom_port, [(MR, f"2.25.{number}") for number in range(2000)])
    wait_until(lambda: orthanc.get("/jobs").json())
    assert orthanc.stop() == 0


def test_a_uid_that_two_instances_share_is_not_committed(start):
    orthanc, (a, *_), commit = start()
    orthanc.post("/instances", image({"SOPInstanceUID": reference(a)[1]}))
    assert commit(a) == [UNKNOWN]


@pytest.mark.parametrize(
    "sabotage",
    [
        "InstanceFinder.find_batch = orthanc.LookupInstance = fail",
        "collections.Counter = fail",
        "CommitmentGuard.judge = fail",
        "JobTakeover.set_up = fail",
    ],
)
def test_when_our_code_raises_nothing_is_committed(start, sabotage):
    script = f"""
import collections, orthanc, orthanc_conformance
from orthanc_conformance.commitment.commitment import CommitmentGuard
from orthanc_conformance.commitment.lookup import InstanceFinder
from orthanc_conformance.commitment.takeover import JobTakeover

def fail(*arguments):
    raise RuntimeError

orthanc_conformance.register()
{sabotage}
"""
    _, (a, *_), commit = start(script=script)
    assert commit(a, image()) == [FAILURE, FAILURE]


def test_switched_off_orthanc_answers_by_itself(start):
    _, (a, *_), commit = start({"Commitment": {"Enable": False}})
    assert commit(a, a) == [COMMITTED, COMMITTED]
