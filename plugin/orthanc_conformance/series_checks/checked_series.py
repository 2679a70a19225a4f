"""This module builds a `CheckedSeries` from an instance, and converts it to and from JSON."""

import dataclasses
import datetime
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orthanc_conformance.archive import Archive
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.findings.orthanc_ids import locate
from orthanc_conformance.records.text import storable
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck

_PLAIN_KEYS = (
    *("id", "kind", "study", "series", "instance", "accession", "patient_id"),
    *("received", "facts", "quiet", "result", "turn"),
)


class SeriesFacts(NamedTuple):
    """A `SeriesFacts` has all that the series checks take from the bytes of one instance."""

    instance_info: InstanceInfo
    accession: str
    patient_id: str
    by_check: Mapping[SeriesCheck, Any]

    @classmethod
    def of(cls, index: ElementIndex, checks: Sequence[SeriesCheck]) -> "SeriesFacts":
        root, by_check = index.root, {check: check.read(index) for check in checks}
        accession = key(root.text("AccessionNumber"))
        return cls(InstanceInfo.of(root), accession, root.text("PatientID"), by_check)


def read(
    archive: Archive,
    checks: Sequence[SeriesCheck],
    instance: str,
    file: bytes,
    sender: Sender,
    received: float,
    *,
    quiet: bool = False,
) -> list[CheckedSeries]:
    """Return a `CheckedSeries` for each check, or an empty list if the file cannot be parsed.

    Raises `NotInArchive`.
    """
    try:
        with ElementIndex(file) as index:
            facts = SeriesFacts.of(index, checks)
    except (UnreadableObject, LimitExceeded):
        return []  # The gate reports an object that cannot be parsed.
    return from_facts(archive, checks, instance, facts, sender, received, quiet=quiet)


def from_facts(
    archive: Archive,
    checks: Sequence[SeriesCheck],
    instance: str,
    series_facts: SeriesFacts,
    sender: Sender,
    received: float,
    *,
    quiet: bool = False,
) -> list[CheckedSeries]:
    """Return a `CheckedSeries` for each check. Raises `NotInArchive`."""
    instance_info, accession, patient_id, by_check = series_facts
    filing = locate(archive, instance, instance_info, patient_id)
    fields = filing.study, filing.series, instance, accession, key(filing.patient_id), received
    return [
        CheckedSeries(
            c.checked_series_id(filing.series, by_check[c]),
            c.name,
            *fields,
            by_check[c],
            instance_info,
            sender,
            quiet,
        )
        for c in checks
    ]


def fetch(archive: Archive, check: SeriesCheck, instance: str) -> CheckedSeries | None:
    """Fetch a stored instance, and return its series marked as `quiet`. Raises `ArchiveError`."""
    metadata = archive.get(f"/instances/{instance}/metadata?expand")
    return from_stored_file(
        archive, check, instance, archive.get_bytes(f"/instances/{instance}/file"), metadata
    )


def from_stored_file(
    archive: Archive, check: SeriesCheck, instance: str, file: bytes, metadata: Mapping[str, str]
) -> CheckedSeries | None:
    """Return the series of a stored instance, marked as `quiet`, from its file and metadata.

    Return None if the file cannot be parsed.
    """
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
    """Return a text in a form that the records can store and index."""
    return storable(text, 128)


def origin_to_json(checked: CheckedSeries) -> dict[str, Any]:
    """Return the device and sender of a series, with the keys that the column `origin` uses."""
    return {"provenance": vars(checked.instance_info), "sender": vars(checked.sender)}


def origin_from_json(origin: Mapping[str, Any]) -> dict[str, Any]:
    """Read what `origin_to_json` wrote, and return it as arguments for `CheckedSeries`."""
    sender = Sender(**origin["sender"])
    sender = dataclasses.replace(sender, origin=Origin(sender.origin))
    return {"instance_info": InstanceInfo(**origin["provenance"]), "sender": sender}


def to_json(series: CheckedSeries) -> dict[str, Any]:
    """Return a series that has not been checked yet, with the keys that the inbox files use."""
    plain = {key: getattr(series, key) for key in _PLAIN_KEYS}
    return plain | {"remarks": series.findings} | origin_to_json(series)


def from_json(stored: Mapping[str, Any]) -> CheckedSeries:
    """Read what `to_json` wrote. Raises KeyError, TypeError or ValueError if it is damaged."""
    plain = {key: stored[key] for key in _PLAIN_KEYS}
    return CheckedSeries(**plain, findings=stored["remarks"], **origin_from_json(stored))
