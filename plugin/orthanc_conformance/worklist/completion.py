"""Completes an item when its images have arrived, for scanners that do not say so by MPPS."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.worklist import fulfilment
from orthanc_conformance.worklist.item import OPEN_STATES, Cause, Item, State
from orthanc_conformance.worklist.patient import Patient
from orthanc_conformance.worklist.store import Store
from orthanc_conformance.worklist.tags import STEP_ID, Tags, sequence, text
from orthanc_conformance.worklist.worklist import Worklist

_BATCH = 50
_MAX_NOTED = 100_000  # While the records are down.
_MAX_UID_CHARACTERS = 128
_SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7."  # With the classes below it.
_CAMERAS = ("ES", "GM", "OP", "XC")  # Their exams may consist of such images alone.
# What a RIS and a scanner may call by different names. The CT of a PET/CT is not yet the PET.
_KINDRED = ({"CR", "DX", "MG", "RF", "XA"}, {"NM", "PT"})


class Completion:
    """A study is stable when no node has stored any of it for `StableAge`.

    The records keep that time. Orthanc's own is for one node, and is forgotten at a restart.
    """

    def __init__(
        self,
        archive: Archive,
        worklist: Worklist,
        senders: bool | Sequence[str],
        stable_age: float,
        metrics: Metrics,
    ) -> None:
        """`senders` is True for all, or their AE titles."""
        self._archive = archive
        self._worklist = worklist
        self._senders = senders
        self._stable_age = stable_age
        self._completed = metrics.counter(
            "worklist_completions", "Worklist items that were completed by a stable study."
        )
        self._noted: set[str] = set()

    def note(self, study_uid: str) -> None:
        """An instance of this study has been stored. Does not wait."""
        if len(self._noted) < _MAX_NOTED and study_uid and study_uid.isprintable():
            self._noted.add(study_uid[:_MAX_UID_CHARACTERS])

    def save(self) -> None:
        noted = [self._noted.pop() for _ in range(len(self._noted))]
        try:
            if noted:
                self._await(noted, time.time() + self._stable_age)
        except BaseException:
            self._noted.update(noted)
            raise

    def advance(self) -> None:
        self.save()
        with self._worklist.read() as store:
            rows = store.transaction.run(
                "SELECT study_uid, due FROM arriving_studies WHERE due <= :now"
                f" ORDER BY due LIMIT {_BATCH}",
                now=time.time(),
            )
        for study_uid, due in rows:
            try:
                self._review(study_uid, due)
            except Exception:
                self._await([study_uid], time.time() + self._stable_age)  # Behind the others.
                raise

    def _await(self, studies: Sequence[str], due: float) -> None:
        with self._worklist.edit() as store:
            store.transaction.run_many(
                "INSERT INTO arriving_studies VALUES (:study, :due)"
                " ON CONFLICT (study_uid) DO UPDATE SET due = excluded.due",
                ({"study": study, "due": due} for study in studies),
            )

    def _review(self, study_uid: str, due: float) -> None:
        # Orthanc has a study for each Patient ID under which the UID came.
        found = self._archive.post("/tools/lookup", study_uid.encode())
        studies = [each["ID"] for each in found if each["Type"] == "Study"]
        images = [image for id in studies for image in self._images(id, study_uid)]
        done = 0
        with self._worklist.edit() as store:
            # If the time has moved, more of it has come, or another node was quicker.
            sql = "DELETE FROM arriving_studies WHERE study_uid = :uid AND due = :due RETURNING 1"
            if not store.transaction.run(sql, uid=study_uid, due=due):
                return
            for image in images:
                items = store.orders(study_uid, text(image, "AccessionNumber"))
                for item in _performed(image, items, store):
                    keys = item.study_uid, item.step_id, item.patient
                    store.mark(*keys, State.COMPLETED, Cause.SCANNER)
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


def _performed(image: Tags, items: Sequence[Item], store: Store) -> list[Item]:
    """The open steps that an image shows to be done. An order is never hidden on a guess."""
    captured = f"{text(image, 'SOPClassUID')}.".startswith(_SECONDARY_CAPTURE)
    if not text(image, "Rows") or (captured and text(image, "Modality") not in _CAMERAS):
        return []  # A scanned form often bears the exam's modality.
    own = fulfilment.of_patient(items, Patient.of(image), store.patients)
    ids = {text(request, STEP_ID) for request in sequence(image, "RequestAttributesSequence")}
    named = [item for item in own if item.step_id and item.step_id in ids]
    steps = _fitting(image, named or [item for item in own if not item.withdrawn])
    if not named and len(steps) > 1:
        return []
    return [item for item in steps if item.is_open]


def _fitting(image: Tags, items: Sequence[Item]) -> list[Item]:
    modality = text(image, "Modality")
    side = text(image, "ImageLaterality") or text(image, "Laterality")
    if side in ("L", "R"):
        items = [item for item in items if fulfilment.ordered_side(item) in ("", side)]
    ordered = [(text(item.step, "Modality"), item) for item in items]
    return [item for wanted, item in ordered if wanted == modality] or [
        item
        for wanted, item in ordered
        if any({wanted, modality} <= kin for kin in _KINDRED)
        and fulfilment.allows_modality(item, modality)
    ]


def _tags(simplified: Mapping[str, Any], depth: int) -> Tags:
    return {
        keyword: [_tags(item, depth - 1) for item in value] if isinstance(value, list) else value
        for keyword, value in simplified.items()
        if isinstance(value, str) or (depth and isinstance(value, list))
    }
