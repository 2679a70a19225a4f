"""This module completes a worklist item when its images have arrived.

It serves scanners that do not report the end of an exam by MPPS.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.keyword_tags import Tags, text
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.stable_studies import StableStudy
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.item import OPEN_STATES, ChangeCause, ItemState
from orthanc_conformance.worklist.worklist import Worklist


class StableStudyCompleter:
    """A `StableStudyCompleter` completes the worklist items that a stable study has performed."""

    def __init__(
        self,
        archive: Archive,
        worklist: Worklist,
        senders: bool | Sequence[str],
        metrics: Metrics,
    ) -> None:
        """Accept the images of all senders if `senders` is True, or else of these AE titles."""
        self._archive = archive
        self._worklist = worklist
        self._senders = senders
        self._completed = metrics.counter(
            "worklist_completions", "Worklist items that were completed by a stable study."
        )

    def complete(self, study: StableStudy) -> None:
        """Complete the open items that the images of a stable study show to be done."""
        study_uid = study.uid
        images = [image for id in study.orthanc_ids for image in self._images(id, study_uid)]
        done = 0
        with self._worklist.edit() as store:
            if not study.is_pending(store.transaction):
                return
            for image in images:
                items = store.orders(study_uid, text(image, "AccessionNumber"))
                for item in order_matching.performed_steps(image, items, store.patients):
                    keys = item.study_uid, item.step_id, item.patient
                    store.mark(*keys, ItemState.COMPLETED, ChangeCause.SCANNER)
                    done += 1
        self._completed.inc(done)

    def _images(self, id: str, study_uid: str) -> Iterator[Tags]:
        """Yield the tags of one image of each series, if the study has an open worklist item.

        The iteration ends early if the study is deleted in the meantime.
        """
        with contextlib.suppress(NotInArchive):
            study = self._archive.get(f"/studies/{id}")
            accession = study["MainDicomTags"].get("AccessionNumber", "")
            items = self._worklist.orders(study_uid, accession)
            for series in study["Series"] if any(i.state in OPEN_STATES for i in items) else ():
                first = self._archive.get(f"/series/{series}")["Instances"][0]
                if self._is_listed(instance := f"/instances/{first}"):
                    yield _tags(self._archive.get(f"{instance}/simplified-tags"), depth=2)

    def _is_listed(self, instance: str) -> bool:
        if isinstance(self._senders, bool):
            return self._senders
        sender = self._archive.get(f"{instance}/metadata?expand").get("RemoteAET", "")
        return sender.upper() in (title.strip().upper() for title in self._senders)


def _tags(simplified: Mapping[str, Any], depth: int) -> Tags:
    """Convert Orthanc's simplified tags to `Tags`, with sequences down to `depth` levels."""
    return {
        keyword: [_tags(item, depth - 1) for item in value] if isinstance(value, list) else value
        for keyword, value in simplified.items()
        if isinstance(value, str) or (depth and isinstance(value, list))
    }
