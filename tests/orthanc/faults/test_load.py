"""These tests send all kinds of traffic at once, and stop or kill Orthanc in the middle."""

import pytest

from tests.support.faults import IMAGE_TYPE
from tests.support.orthanc import free_port, wait_until
from tests.support.senders import uid_of
from tests.support.traffic import Traffic, start_site
from tools.modality import CommitmentRequester, reference
from tools.objects import image


@pytest.fixture(params=["sqlite", "postgresql"])
def records(request):
    if request.param == "sqlite":
        return {}
    return {"Database": request.getfixturevalue("postgres").new_database()}


def writes(traffic, *, releases):
    return [
        *(traffic.store, traffic.upload, traffic.refuse, traffic.refuse_upload),
        *(traffic.order, traffic.order_over_rest, traffic.perform),
        *([traffic.release] if releases else []),
    ]


def test_kill_9_under_load_loses_nothing_that_was_acknowledged(start_orthanc, records):
    orthanc = start_site(start_orthanc, records)
    traffic = Traffic(orthanc)
    for rounds in (1, 3):
        with traffic.flowing(
            writes(traffic, releases=orthanc.full), rounds=rounds, ends_badly=True
        ):
            orthanc.kill()
        orthanc.start()
    traffic.assert_nothing_lost()
    traffic.fill_records()


def test_sigterm_under_load_is_a_clean_stop(start_orthanc):
    orthanc = start_site(start_orthanc)
    traffic = Traffic(orthanc)
    with traffic.flowing(writes(traffic, releases=orthanc.full), rounds=2, ends_badly=True):
        code = orthanc.stop()
    # There, any script with an OnChange callback aborts as the Python plugin is unloaded.
    unloading = orthanc.version >= (1, 13) and "Python plugin is finalizing" in orthanc.log
    assert code == 0 or unloading
    orthanc.start()
    traffic.assert_nothing_lost()


@pytest.mark.parametrize(
    ("records", "allow_threads"),
    [("sqlite", True), ("sqlite", False), ("postgresql", True)],
    indirect=["records"],
)
def test_everything_at_once(start_orthanc, records, allow_threads):
    requester = CommitmentRequester("SCANNER", free_port())
    config = {
        "Python": {"AllowThreads": allow_threads},
        "StoreMD5ForAttachments": allow_threads,  # Without, commitment asks Orthanc for more.
        "DicomModalities": {"scanner": ["SCANNER", "127.0.0.1", requester.port]},
    }
    orthanc = start_site(start_orthanc, records, config=config)
    traffic, threads = Traffic(orthanc), allow_threads and orthanc.full
    instance = orthanc.post("/instances", original := image()).json()
    study = instance["ParentStudy"]

    def commit():
        unknown = image()
        report = requester.request(orthanc.dicom_port, [reference(original), reference(unknown)])
        assert report == [(uid_of(original), 0), (uid_of(unknown), 0x0112)]

    def modify_in_a_job():
        # The copies break a rule under Reject, and are stored all the same.
        changes = {"Replace": {"ImageType": "\\".join(IMAGE_TYPE["ImageType"])}}
        job = orthanc.post(f"/studies/{study}/modify", json=changes | {"Asynchronous": True})
        ended = {"Success", "Failure"}
        state = wait_until(lambda: ended & {orthanc.get(job.json()["Path"]).json()["State"]})
        assert state == {"Success"}

    def anonymize():
        assert orthanc.post(f"/studies/{study}/anonymize", json={}).ok

    def read_findings():
        own = f"instances/{instance['ID']}"
        for route in ("status", f"studies/{study}", own, f"{own}/related-series"):
            assert orthanc.get(f"/conformance/{route}").ok

    def audit():
        assert orthanc.post("/conformance/audit", json={}).status_code in (200, 409)

    actions = [*writes(traffic, releases=threads), traffic.store, traffic.query, traffic.scrape]
    actions += [commit, modify_in_a_job, anonymize, read_findings, *([audit] if threads else [])]
    with requester, traffic.flowing(actions, rounds=4):
        pass
    traffic.assert_nothing_lost()
    assert orthanc.metric("internal_errors_total") == 0
    assert orthanc.metric("refusals_total") == len(traffic.refused) + len(traffic.releasing)
