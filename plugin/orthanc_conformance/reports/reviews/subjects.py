"""Makes subjects of instances, at the gate or from the archive, and puts them into JSON."""

import dataclasses
import datetime
import time
from collections.abc import Mapping, Sequence
from typing import Any

from orthanc_conformance.archive import Archive
from orthanc_conformance.dicom.errors import LimitExceeded, Unreadable
from orthanc_conformance.dicom.index import Index
from orthanc_conformance.engine.provenance import Origin, Provenance, Sender
from orthanc_conformance.records.text import storable
from orthanc_conformance.reports.filing import locate
from orthanc_conformance.reports.reviews.check import Check, Subject


def read(
    archive: Archive,
    checks: Sequence[Check],
    instance: str,
    file: bytes,
    sender: Sender,
    received: float,
    *,
    quiet: bool = False,
) -> list[Subject]:
    """One for each check, or none if the file cannot be parsed. Raises `NotInArchive`."""
    try:
        with Index(file) as index:
            provenance = Provenance.of(index.root)
            accession = key(index.root.text("AccessionNumber"))
            patient_id = index.root.text("PatientID")
            all_facts = [check.read(index) for check in checks]
    except (Unreadable, LimitExceeded):
        return []  # The gate reports that.
    filing = locate(archive, instance, provenance, patient_id)
    place = filing.study, filing.series, instance, accession, key(filing.patient_id), received
    return [
        Subject(
            c.subject_id(filing.series, facts), c.name, *place, facts, provenance, sender, quiet
        )
        for c, facts in zip(checks, all_facts, strict=True)
    ]


def fetch(archive: Archive, check: Check, instance: str) -> Subject | None:
    """A quiet subject for an instance that is stored already. Raises `ArchiveError`."""
    metadata = archive.get(f"/instances/{instance}/metadata?expand")
    return met(archive, check, instance, archive.get_bytes(f"/instances/{instance}/file"), metadata)


def met(
    archive: Archive, check: Check, instance: str, file: bytes, metadata: Mapping[str, str]
) -> Subject | None:
    """The same, of what has been fetched."""
    is_copy = "ModifiedFrom" in metadata or "AnonymizedFrom" in metadata
    sender = Sender(Origin.ORTHANC if is_copy else Origin.OTHER, metadata.get("RemoteAET", ""))
    found = read(archive, [check], instance, file, sender, _reception_time(metadata), quiet=True)
    return found[0] if found else None


def _reception_time(metadata: Mapping[str, str]) -> float:
    try:
        return datetime.datetime.fromisoformat(metadata["ReceptionDate"] + "Z").timestamp()
    except (KeyError, ValueError):
        return time.time()


def key(text: str) -> str:
    """A value as the records can hold and index it."""
    return storable(text, 128)


def origin_to_json(subject: Subject) -> dict[str, Any]:
    return {"provenance": vars(subject.provenance), "sender": vars(subject.sender)}


def origin_from_json(origin: Mapping[str, Any]) -> dict[str, Any]:
    sender = Sender(**origin["sender"])
    sender = dataclasses.replace(sender, origin=Origin(sender.origin))
    return {"provenance": Provenance(**origin["provenance"]), "sender": sender}
