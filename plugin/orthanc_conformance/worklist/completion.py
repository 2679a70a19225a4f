"""Completes an item when its images have arrived, for scanners that do not say so by MPPS."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.dicom.keyword_tags import STEP_ID, Tags, sequence, text
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.stable_studies import StableStudy
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.item import OPEN_STATES, ChangeCause, ItemState, WorklistItem
from orthanc_conformance.worklist.store import WorklistStore
from orthanc_conformance.worklist.worklist import Worklist

_SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7."  # With the classes below it.
_CAMERAS = ("ES", "GM", "OP", "XC")  # Their exams may consist of such images alone.
# What a RIS and a scanner may call by different names. The CT of a PET/CT is not yet the PET.
_KINDRED = ({"CR", "DX", "MG", "RF", "XA"}, {"NM", "PT"})


class StableStudyCompleter:
    """A subscriber to stable studies, which completes the worklist items that they perform."""

    def __init__(
        self,
        archive: Archive,
        worklist: Worklist,
        senders: bool | Sequence[str],
        metrics: Metrics,
    ) -> None:
        """`senders` is True for all, or their AE titles."""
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
                for item in _performed(image, items, store):
                    keys = item.study_uid, item.step_id, item.patient
                    store.mark(*keys, ItemState.COMPLETED, ChangeCause.SCANNER)
                    done += 1
        self._completed.inc(done)

    def _images(self, id: str, study_uid: str) -> Iterator[Tags]:
        """One of each series, if the study has an open item. It may be deleted meanwhile."""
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


def _performed(
    image: Tags, items: Sequence[WorklistItem], store: WorklistStore
) -> list[WorklistItem]:
    """The open steps that an image shows to be done. An order is never hidden on a guess."""
    captured = f"{text(image, 'SOPClassUID')}.".startswith(_SECONDARY_CAPTURE)
    if not text(image, "Rows") or (captured and text(image, "Modality") not in _CAMERAS):
        return []  # A scanned form often bears the exam's modality.
    own = order_matching.of_patient(items, Patient.of(image), store.patients)
    ids = {text(request, STEP_ID) for request in sequence(image, "RequestAttributesSequence")}
    named = [item for item in own if item.step_id and item.step_id in ids]
    steps = _fitting(image, named or [item for item in own if not item.withdrawn])
    if not named and len(steps) > 1:
        return []
    return [item for item in steps if item.is_open]


def _fitting(image: Tags, items: Sequence[WorklistItem]) -> list[WorklistItem]:
    modality = text(image, "Modality")
    side = text(image, "ImageLaterality") or text(image, "Laterality")
    if side in ("L", "R"):
        items = [item for item in items if order_matching.ordered_side(item) in ("", side)]
    ordered = [(text(item.step, "Modality"), item) for item in items]
    return [item for wanted, item in ordered if wanted == modality] or [
        item
        for wanted, item in ordered
        if any({wanted, modality} <= kin for kin in _KINDRED)
        and order_matching.allows_modality(item, modality)
    ]


def _tags(simplified: Mapping[str, Any], depth: int) -> Tags:
    return {
        keyword: [_tags(item, depth - 1) for item in value] if isinstance(value, list) else value
        for keyword, value in simplified.items()
        if isinstance(value, str) or (depth and isinstance(value, list))
    }
