"""This module packs quarantined objects into ZIP files for download.

Orthanc needs a whole answer in memory, so a large download is split into parts of limited size.
"""

import io
import zipfile
from collections.abc import Sequence

from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.studies import QuarantinedObject
from orthanc_conformance.records.connection import RecordsUnavailable

MAX_PART_BYTES = 512 * 2**20
_MAX_PART_OBJECTS = 10_000


def parts(members: Sequence[QuarantinedObject]) -> list[list[QuarantinedObject]]:
    """Split the objects into parts. An object above the size limit gets a part of its own."""
    result: list[list[QuarantinedObject]] = []
    size = 0
    for member in members:
        size += member.size
        if not result or size > MAX_PART_BYTES or len(result[-1]) == _MAX_PART_OBJECTS:
            result.append([])
            size = member.size
        result[-1].append(member)
    return result


def packed(quarantine: Quarantine, members: Sequence[QuarantinedObject]) -> bytes:
    """Return a ZIP file of the objects. A text file explains each object that cannot be read."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for member in members:
            name = f"{member.study}/{member.id}"
            try:
                data = quarantine.content(member.id)
            except RecordsUnavailable:
                raise
            except LoggableError as error:
                archive.writestr(f"{name}-missing.txt", str(error))
            else:
                if data is not None:
                    archive.writestr(f"{name}.dcm", data)
    return file.getvalue()
