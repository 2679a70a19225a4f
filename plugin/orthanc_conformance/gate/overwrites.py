"""This module keeps the images that Orthanc overwrites because OverwriteInstances is on."""

import contextlib
import logging

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.gate.incoming import IncomingInstance, InstanceVersion, StoredInstance
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.storage_folder import StorageFolder
from orthanc_conformance.quarantine.comparison import (
    LARGE_BYTES,
    has_other_pixels,
    is_intact,
    stored_file,
)
from orthanc_conformance.quarantine.holds import CommitmentHolds, HoldCause
from orthanc_conformance.quarantine.quarantine import fingerprint
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)

_OVERWRITTEN = Finding.of(
    UID_REUSED,
    "SOPInstanceUID",
    "Orthanc has overwritten this image with another image that has the same SOP Instance UID.",
)
# The keys are values of Orthanc's metadata Origin.
_ORIGINS = {"DicomProtocol": Origin.CSTORE, "RestApi": Origin.REST}


class OverwriteGuard:
    """This class puts an image in quarantine if an object with other pixels takes its place."""

    def __init__(
        self,
        archive: Archive,
        rejections: RejectionRecorder,
        holds: CommitmentHolds,
        storage: StorageFolder | None,
        *,
        has_other_nodes: bool,
    ) -> None:
        self._archive = archive
        self._rejections = rejections
        self._holds = holds
        self._storage = storage
        self.has_other_nodes = has_other_nodes

    def examine(self, incoming: IncomingInstance, instance: str) -> None:
        """Note the stored image that an object would overwrite, if the two have different pixels.

        A damaged file is not worth keeping, because the object is probably sent to replace it.
        """
        with contextlib.suppress(ArchiveError):
            data = stored_file(self._archive, instance)
            if has_other_pixels(self._archive, data, incoming.data) and is_intact(
                self._archive, instance, data
            ):
                metadata = self._archive.get(f"/instances/{instance}/metadata?expand")
                origin = _ORIGINS.get(metadata.get("Origin"), Origin.OTHER)
                sender = Sender(origin, metadata.get("RemoteAET", ""))
                incoming.image_to_keep = InstanceVersion(instance, data, sender)

    def before_store(self, incoming: IncomingInstance) -> None:
        """Keep the image that `examine` has noted, now that the object is accepted."""
        version, incoming.image_to_keep = incoming.image_to_keep, None
        if version:
            self._keep(version, incoming)
            incoming.overwritten_instance = version.instance

    def after_store(self, incoming: IncomingInstance) -> None:
        """Bring the holds up to date, whether or not Orthanc has overwritten the image."""
        if incoming.overwritten_instance and incoming.key:
            self._holds.update(incoming.key.uid, incoming.overwritten_instance)

    def file_of_other_version(
        self, incoming: IncomingInstance, stored: StoredInstance
    ) -> bytes | None:
        """Return Orthanc's file if it is no longer the object of this stored callback.

        Of the versions that were stored at the same time, those with other pixels than that file
        are kept. Raises `NotInArchive`.
        """
        own = InstanceVersion(stored.id, stored.read(), stored.sender)
        storage = self._storage if len(own.data) >= LARGE_BYTES else None
        if storage and not incoming.concurrent and storage.has_bytes(stored.id, own.data):
            return None
        try:
            current = stored_file(self._archive, stored.id)
        except NotInArchive:
            raise
        except ArchiveError:
            return None
        versions = [own, *filter(None, (other.version for other in incoming.concurrent))]
        if current == own.data and incoming.concurrent:
            incoming.version = own  # One of the other objects may still overwrite it.
        for version in versions:
            if version.instance == stored.id and has_other_pixels(
                self._archive, version.data, current
            ):
                self._keep(version, incoming)
        return None if current == own.data else current

    def _keep(self, version: InstanceVersion, incoming: IncomingInstance) -> None:
        """Put a commitment hold on the UID that `incoming` has too, and quarantine the image."""
        info = incoming.inspection.instance_info
        uid = incoming.key.uid if incoming.key else info.sop_instance_uid
        if self._holds.released_copy(uid, version.data):
            return
        with (
            contextlib.suppress(UnreadableObject, LimitExceeded),
            ElementIndex(version.data) as index,
        ):
            info = InstanceInfo.of(index.root)
        id, sender = fingerprint(version.data), version.sender
        self._holds.add(id, uid, str(sender), version.instance, HoldCause.OVERWRITTEN)
        result, outcome = self._rejections.keep(
            version.data, info, sender, [UID_REUSED.id], [_OVERWRITTEN]
        )
        event = f"Orthanc overwrites an image from {sender}"
        self._rejections.count_hold(uid, event, result, outcome)
