"""These tests cover retrieves, peers, transcoding, and rarer ways in which Orthanc rewrites."""

import pytest
from pydicom import uid

from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.senders import (
    SENDERS,
    by_stow,
    findings,
    instance_id,
    quarantined,
    stored_dataset,
)
from tools.objects import image

REPAIRED = {"cp159-therapy-description": True}


@pytest.fixture(scope="module")
def pair(start_module_orthanc):
    """Start an Orthanc with the plugin that transcodes, and a stock one. Each knows the other."""
    policy = {
        "Coerce": ["cp159"],
        "Reject": ["errors"],
        "Overrides": [{"Match": {"Manufacturer": "Frozen"}, "Coerce": [], "Reject": []}],
    }
    transcoding = {"IngestTranscoding": uid.JPEGLSLossless}
    ours = start_module_orthanc(policy, config=transcoding, started=False)
    known = {
        "DicomAet": "PACS",
        "DicomModalities": {"ours": [ours.aet, "127.0.0.1", ours.dicom_port]},
        "OrthancPeers": {"ours": [ours.url]},
    }
    pacs = start_module_orthanc(stock=True, config=known)
    ours.configure(config={"DicomModalities": {"pacs": ["PACS", "127.0.0.1", pacs.dicom_port]}})
    return ours.start(), pacs


@pytest.mark.parametrize("send", SENDERS)
def test_transcoding_at_ingest_keeps_repairs_and_refusals(pair, send):
    ours, _ = pair
    repairable, refused = image(THERAPY), image(UNKNOWN_STATUS)
    assert send(ours, repairable)
    stored = stored_dataset(ours, repairable)
    assert stored.file_meta.TransferSyntaxUID == uid.JPEGLSLossless
    assert (len(stored.OriginalAttributesSequence), findings(ours, repairable)) == (1, REPAIRED)
    if ours.full or send is not by_stow:
        assert not send(ours, refused)
        assert (instance_id(ours, refused), len(quarantined(ours, refused))) == (None, 1)


@pytest.mark.parametrize("way", ["move", pytest.param("get", marks=pytest.mark.full), "peer"])
def test_what_comes_from_another_archive_passes_the_gate(pair, way):
    ours, pacs = pair

    def transfer(attributes):
        study_uid = uid.generate_uid()
        file = image(attributes | {"StudyInstanceUID": study_uid})
        study = pacs.post("/instances", file).json()["ParentStudy"]
        query = {"Level": "Study", "Resources": [{"StudyInstanceUID": study_uid}]}
        if way == "peer":
            return file, pacs.post("/peers/ours/store", study)
        return file, ours.post(f"/modalities/pacs/{way}", json=query)

    file, answer = transfer(THERAPY)
    assert (answer.status_code, findings(ours, file)) == (200, REPAIRED)
    file, answer = transfer(UNKNOWN_STATUS)
    assert instance_id(ours, file) is None
    assert way == "get" or not answer.ok  # Orthanc 1.12.7 takes a failed C-GET for a success.
    (entry,) = quarantined(ours, file)
    assert way != "move" or entry["Sender"]["CallingAet"] == "PACS"


def test_bulk_modify_and_reconstruct_are_neither_refused_nor_repaired(pair):
    ours, _ = pair
    faulty = image(UNKNOWN_STATUS | {"TherapyDescription": "STENT", "Manufacturer": "Frozen"})
    source = ours.post("/instances", faulty).json()["ID"]
    body = {"Resources": [source], "Replace": {"Manufacturer": "ACME"}}
    modified = ours.post("/tools/bulk-modify", json=body).json()["Resources"]
    (copy,) = [each["ID"] for each in modified if each["Type"] == "Instance"]
    ours.post(f"/instances/{copy}/reconstruct", json={}).raise_for_status()
    assert ours.get(f"/instances/{copy}/tags?short").json()["0018,0039"] == "STENT"
    assert len(ours.get(f"/conformance/instances/{copy}").json()["Findings"]) == 2
