"""Goes through Orthanc's instances, and inspects one as it is stored."""

import dataclasses
import re
from collections.abc import Iterator, Mapping

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.audit.study_files import StudyFileReader
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.inspector import CachingInspector
from orthanc_conformance.engine.instance_info import Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.health.failures import LoggableError

_RECEPTION_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)T")  # In UTC.


class UnreadableFile(LoggableError):
    """Orthanc knows the instance, but cannot give its file."""


@dataclasses.dataclass(frozen=True)
class AuditedInstance:
    sender: Sender
    day: str  # On which Orthanc received it; empty if it does not say.
    inspection: Inspection  # Without the findings that are ignored for this sender.
    file: bytes
    metadata: Mapping[str, str]


def instances_after(archive: Archive, place: tuple[str, str]) -> Iterator[tuple[str, str]]:
    """The ids of study and instance, in their sorted order, from behind `place`.

    Orthanc's own paging skips rows to reach an offset: that takes quadratic time, and misses
    an instance for each one that is deleted meanwhile. So we list the studies once.
    """
    for study in sorted(archive.get("/studies")):
        if study < place[0]:
            continue
        try:
            all_series = archive.get(f"/studies/{study}/series")
        except NotInArchive:
            continue
        for instance in sorted(id for series in all_series for id in series["Instances"]):
            if (study, instance) > place:
                yield study, instance


def check(
    archive: Archive,
    policy: Policy,
    instance: str,
    inspector: CachingInspector | None = None,
    study_files: StudyFileReader | None = None,
) -> AuditedInstance:
    """Inspect a stored instance. Raises `UnreadableFile` and `NotInArchive`."""
    metadata, file = (
        (study_files.metadata(instance), study_files.file(instance))
        if study_files
        else (None, None)
    )
    metadata = metadata or archive.get(f"/instances/{instance}/metadata?expand")
    sender = Sender(Origin.OTHER, metadata.get("RemoteAET", ""))
    received = _RECEPTION_DATE.match(metadata.get("ReceptionDate", ""))
    try:
        file = file or archive.get_bytes(f"/instances/{instance}/file")
    except ArchiveError as error:
        archive.get(f"/instances/{instance}")  # Raises if it was deleted, or the index is down.
        raise UnreadableFile(str(error)) from None
    inspection = (inspector.inspect if inspector else inspect)(file, policy, coerce=False)
    effective_policy = policy.for_object(inspection.instance_info, sender.calling_aet)
    inspection.findings = effective_policy.reported(inspection.findings)
    return AuditedInstance(
        sender, "-".join(received.groups()) if received else "", inspection, file, metadata
    )
