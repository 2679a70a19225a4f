"""Keeps the reviews and Orthanc in step: labels, deletions, and what 1.0.0 left."""

import collections
import contextlib
import dataclasses
import time
from collections.abc import Collection, Mapping
from typing import Any

from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.jobs.lease import Lease
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.series_checks import checked_series, queries
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesCheck, SeriesFinding
from orthanc_conformance.series_checks.writer import TOPIC, SeriesCheckWriter

_BATCH = 200
_MAX_DELETIONS = 200_000  # The sweep finds the rest.
_SWEEP_SECONDS = 30
_WITH_FINDINGS = (
    "id IN (SELECT review FROM review_findings UNION SELECT other FROM review_findings)"
)


class ArchiveSync:
    """It calls Orthanc. `follow_deletions` and `advance` are for one thread at a time."""

    def __init__(
        self,
        archive: Archive,
        database: Database,
        finding_recorder: FindingRecorder,
        checks: Mapping[str, SeriesCheck],
        lease: Lease,
    ) -> None:
        self._archive = archive
        self._database = database
        self._finding_recorder = finding_recorder
        self._checks = checks
        self._lease = lease
        self._node = lease.owner
        self._deleted: collections.deque[str] = collections.deque(maxlen=_MAX_DELETIONS)
        self._swept_to = dict.fromkeys((_WITH_FINDINGS, "gone = 0"), "")
        self._next_sweep = 0.0
        self._inherited = False

    def note_deleted(self, id: str) -> None:
        """Of an instance or a series. From any thread."""
        self._deleted.append(id)

    @property
    def deletions(self) -> int:
        return len(self._deleted)

    def follow_deletions(self, count: int) -> None:
        """The oldest so many. What was stored before them must be on record by now."""
        for left in range(count, 0, -_BATCH):
            ids = [self._deleted.popleft() for _ in range(min(_BATCH, left))]
            marks, parameters = queries.listed(ids)
            try:
                with self._database.read() as transaction:
                    where = f"(instance IN {marks} OR series IN {marks}) AND gone = 0"
                    touched = queries.select(transaction, where, **parameters)
                self._refresh(touched)
            except Exception:
                self._deleted.extend(ids)
                raise

    def confirm(self, ids: Collection[str]) -> bool:
        """Whether these subjects are still stored. Those that are not are brought up to date."""
        marks, parameters = queries.listed(ids)
        stale = [s for s in self._own(f"id IN {marks}", parameters) if not self._exists(s.instance)]
        self._refresh(stale)
        return not stale

    def advance(self) -> bool:
        """Do some of what there is to do. Returns whether there may be more."""
        if time.monotonic() > self._next_sweep:
            self._sweep()
            self._next_sweep = time.monotonic() + _SWEEP_SECONDS
        if not self._inherited and "dose" in self._checks:
            self._inherited = not self._inherit(self._checks["dose"])
            return self._label() or not self._inherited
        return self._label()

    def _sweep(self) -> None:
        """Nobody tells us of what was deleted while the plugin was off, or just before a kill."""
        for where, last in self._swept_to.items():
            batch = self._own(f"{where} AND id > :last ORDER BY id LIMIT {_BATCH}", {"last": last})
            self._refresh([subject for subject in batch if not self._exists(subject.instance)])
            self._swept_to[where] = batch[-1].id if len(batch) == _BATCH else ""

    def _own(self, where: str, parameters: Mapping[str, Any]) -> list[CheckedSeries]:
        """Only of what we stored ourselves do we know that it belongs in our archive."""
        if self._database.shared:
            where, parameters = f"node = :node AND {where}", {**parameters, "node": self._node}
        with self._database.read() as transaction:
            return queries.select(transaction, where, **parameters)

    def _exists(self, instance: str) -> bool:
        # To read of one instance, Orthanc's SQLite index goes through all. To write, it does not.
        with contextlib.suppress(ArchiveError):  # Also if it is `ReadOnly`, or has no labels.
            self._archive.delete(f"/instances/{instance}/labels/conformance-never-given")
            return True
        try:
            self._archive.get_bytes(f"/instances/{instance}/metadata")
        except NotInArchive:
            return False
        return True

    def _refresh(self, stale: list[CheckedSeries]) -> None:
        """Their instances have been deleted, and may have come again in another form."""
        if not stale:
            return
        successors = [self._successor(subject) for subject in stale]
        with self._database.write(TOPIC) as transaction:
            changes = SeriesCheckWriter(transaction, self._node)
            for subject, successor in zip(stale, successors, strict=True):
                if successor is None:
                    changes.retire(subject.id)
                elif successor.id == subject.id:
                    changes.update(successor)
                else:
                    changes.remove(subject.id)
                    changes.enter(successor)

    def _successor(self, subject: CheckedSeries) -> CheckedSeries | None:
        try:
            instances = self._archive.get(f"/series/{subject.series}")["Instances"]
        except NotInArchive:
            return None
        check = self._checks.get(subject.kind)
        for instance in sorted(instances, key=lambda id: id != subject.instance)[:3]:
            with contextlib.suppress(ArchiveError):
                if check and (found := checked_series.fetch(self._archive, check, instance)):
                    kept = {
                        name: getattr(subject, name) for name in ("sender", "quiet", "received")
                    }
                    return dataclasses.replace(found, **kept)
        return subject

    def _label(self) -> bool:
        available, parameters = self._lease.sql_condition("node", "due")
        with self._database.read() as transaction:
            rows = transaction.run(
                "SELECT study, label, due, EXISTS (SELECT 1 FROM review_findings f"
                " WHERE f.study = l.study AND f.label = l.label)"
                f" FROM review_labels l WHERE {available} LIMIT {_BATCH}",
                **parameters,
            )
        if not rows:
            return False
        for study, label, _, wanted in rows if self._finding_recorder.has_labels else ():
            uri = f"/studies/{study}/labels/{label}"
            with contextlib.suppress(NotInArchive):
                self._archive.put(uri, b"") if wanted else self._archive.delete(uri)
        with self._database.write(TOPIC) as transaction:
            transaction.run_many(
                "DELETE FROM review_labels WHERE study = :study AND label = :label AND due = :due",
                ({"study": study, "label": label, "due": due} for study, label, due, _ in rows),
            )
        return True

    def _inherit(self, check: SeriesCheck) -> bool:
        """Make subjects of the series whose dose 1.0.0 has checked. False once none is left."""
        with self._database.read() as transaction:
            sql = "SELECT instance FROM dose_checks ORDER BY checked DESC LIMIT 20"
            instances = [instance for (instance,) in transaction.run(sql)]
        if not instances:
            return False
        heirs = [heir for instance in instances if (heir := self._heir(check, instance))]
        marks, parameters = queries.listed(instances)
        with self._database.write(TOPIC) as transaction:
            for heir in heirs:
                SeriesCheckWriter(transaction, self._node).enter(heir, due=False)
            transaction.run(f"DELETE FROM dose_checks WHERE instance IN {marks}", **parameters)
        return True

    def _heir(self, check: SeriesCheck, instance: str) -> CheckedSeries | None:
        try:
            subject = checked_series.fetch(self._archive, check, instance)
            earlier = self._finding_recorder.findings(instance)
        except ArchiveError:
            return None
        findings = [
            SeriesFinding(finding) for finding in earlier if finding.rule == DOSE_MISMATCH.id
        ]
        result = "mismatch" if findings else "match"
        return subject and dataclasses.replace(
            subject, quiet=False, result=result, findings=findings
        )
