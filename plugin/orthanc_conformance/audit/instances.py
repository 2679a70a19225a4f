"""This module lists Orthanc's instances for the audit, and inspects one stored instance."""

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

_RECEPTION_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)T")  # Orthanc writes this date in UTC.


class UnreadableFile(LoggableError):
    """This error means that Orthanc knows an instance but cannot provide its file."""


@dataclasses.dataclass(frozen=True)
class AuditedInstance:
    """An `AuditedInstance` is a stored instance together with the result of its inspection."""

    sender: Sender
    day: str  # This is the day on which Orthanc received the instance, or empty if unknown.
    inspection: Inspection  # Findings that are ignored for this sender have been removed.
    file: bytes
    metadata: Mapping[str, str]


def instances_after(archive: Archive, position: tuple[str, str]) -> Iterator[tuple[str, str]]:
    """Yield the ids of study and instance, in sorted order, for all instances after `position`.

    Orthanc's own paging skips rows to reach an offset. That takes quadratic time, and misses one
    instance for each instance that is deleted meanwhile. So this function lists the studies once.
    """
    for study in sorted(archive.get("/studies")):
        if study < position[0]:
            continue
        try:
            all_series = archive.get(f"/studies/{study}/series")
        except NotInArchive:
            continue
        for instance in sorted(id for series in all_series for id in series["Instances"]):
            if (study, instance) > position:
                yield study, instance


def inspect_stored_instance(
    archive: Archive,
    policy: Policy,
    instance: str,
    inspector: CachingInspector | None = None,
    study_files: StudyFileReader | None = None,
) -> AuditedInstance:
    """Inspect a stored instance without repairing it. Raises `UnreadableFile`
    and `NotInArchive`.
    """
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
        # This call raises if the instance was deleted, or if Orthanc's index is down.
        archive.get(f"/instances/{instance}")
        raise UnreadableFile(str(error)) from None
    inspection = (inspector.inspect if inspector else inspect)(file, policy, coerce=False)
    effective_policy = policy.for_object(inspection.instance_info, sender.calling_aet)
    inspection.findings = effective_policy.reported(inspection.findings)
    return AuditedInstance(
        sender, "-".join(received.groups()) if received else "", inspection, file, metadata
    )
