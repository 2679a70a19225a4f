"""This module keeps the records of the series checks consistent with what Orthanc stores."""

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
_MAX_DELETIONS = 200_000  # `_sweep` finds the deletions that overflow the queue.
_SWEEP_SECONDS = 30
_WITH_FINDINGS = (
    "id IN (SELECT review FROM review_findings UNION SELECT other FROM review_findings)"
)


class ArchiveSync:
    """An `ArchiveSync` does the work of the series checks that needs calls to Orthanc.

    It updates the records after deletions, sets and removes the labels of studies, and imports the
    dose findings of version 1.0.0. Only one thread at a time may call `follow_deletions` and
    `advance`.
    """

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
        self._import_done = False

    def note_deleted(self, id: str) -> None:
        """Queue the id of an instance or series that Orthanc has deleted. Any thread may
        call this.
        """
        self._deleted.append(id)

    @property
    def deletions(self) -> int:
        """Return the number of deletions in the queue."""
        return len(self._deleted)

    def follow_deletions(self, count: int) -> None:
        """Update the records for the `count` oldest deletions in the queue.

        Every series that was stored before those deletions must already be in the records.
        """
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
        """Return whether Orthanc still has the instance that each of these series was read from.

        Only that one instance of each series is tested. A series whose instance is gone is updated.
        """
        marks, parameters = queries.listed(ids)
        own = self._select_own(f"id IN {marks}", parameters)
        stale = [checked for checked in own if not self._exists(checked.instance)]
        self._refresh(stale)
        return not stale

    def advance(self) -> bool:
        """Do one batch of the pending work, and return whether more may be waiting."""
        if time.monotonic() > self._next_sweep:
            self._sweep()
            self._next_sweep = time.monotonic() + _SWEEP_SECONDS
        if not self._import_done and "dose" in self._checks:
            self._import_done = not self._import_old_dose_checks(self._checks["dose"])
            return self._update_labels() or not self._import_done
        return self._update_labels()

    def _sweep(self) -> None:
        """Look for deletions that were missed while the plugin was off, or just before a kill."""
        for where, last in self._swept_to.items():
            batch = self._select_own(
                f"{where} AND id > :last ORDER BY id LIMIT {_BATCH}", {"last": last}
            )
            self._refresh([checked for checked in batch if not self._exists(checked.instance)])
            self._swept_to[where] = batch[-1].id if len(batch) == _BATCH else ""

    def _select_own(self, where: str, parameters: Mapping[str, Any]) -> list[CheckedSeries]:
        """Select among the series that this node stored. Other nodes may have other archives."""
        if self._database.shared:
            where, parameters = f"node = :node AND {where}", {**parameters, "node": self._node}
        with self._database.read() as transaction:
            return queries.select(transaction, where, **parameters)

    def _exists(self, instance: str) -> bool:
        # Orthanc's SQLite index scans all instances to read about one, but not to write. So first
        # delete a label that is never set. That also fails if Orthanc is `ReadOnly` or lacks
        # labels.
        with contextlib.suppress(ArchiveError):
            self._archive.delete(f"/instances/{instance}/labels/conformance-never-given")
            return True
        try:
            self._archive.get_bytes(f"/instances/{instance}/metadata")
        except NotInArchive:
            return False
        return True

    def _refresh(self, stale: list[CheckedSeries]) -> None:
        """Update checked series whose instance was deleted, and may since have been
        stored again.
        """
        if not stale:
            return
        replacements = [self._replacement(checked) for checked in stale]
        with self._database.write(TOPIC) as transaction:
            writer = SeriesCheckWriter(transaction, self._node)
            for checked, replacement in zip(stale, replacements, strict=True):
                if replacement is None:
                    writer.retire(checked.id)
                elif replacement.id == checked.id:
                    writer.update(replacement)
                else:
                    writer.remove(checked.id)
                    writer.enter(replacement)

    def _replacement(self, checked: CheckedSeries) -> CheckedSeries | None:
        """Read a checked series again from one of its remaining instances.

        Return None if the series is gone, and the old value if no instance can be read.
        """
        try:
            instances = self._archive.get(f"/series/{checked.series}")["Instances"]
        except NotInArchive:
            return None
        check = self._checks.get(checked.kind)
        for instance in sorted(instances, key=lambda id: id != checked.instance)[:3]:
            with contextlib.suppress(ArchiveError):
                if check and (found := checked_series.fetch(self._archive, check, instance)):
                    kept = {
                        name: getattr(checked, name) for name in ("sender", "quiet", "received")
                    }
                    return dataclasses.replace(found, **kept)
        return checked

    def _update_labels(self) -> bool:
        """Apply one batch of queued label changes to Orthanc, and return whether there were any."""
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

    def _import_old_dose_checks(self, check: SeriesCheck) -> bool:
        """Import some series whose dose version 1.0.0 has checked. Return False if none
        was left.
        """
        with self._database.read() as transaction:
            sql = "SELECT instance FROM dose_checks ORDER BY checked DESC LIMIT 20"
            instances = [instance for (instance,) in transaction.run(sql)]
        if not instances:
            return False
        batch = [
            imported
            for instance in instances
            if (imported := self._read_old_dose_check(check, instance))
        ]
        marks, parameters = queries.listed(instances)
        with self._database.write(TOPIC) as transaction:
            for imported in batch:
                SeriesCheckWriter(transaction, self._node).enter(imported, due=False)
            transaction.run(f"DELETE FROM dose_checks WHERE instance IN {marks}", **parameters)
        return True

    def _read_old_dose_check(self, check: SeriesCheck, instance: str) -> CheckedSeries | None:
        try:
            checked = checked_series.fetch(self._archive, check, instance)
            earlier = self._finding_recorder.findings(instance)
        except ArchiveError:
            return None
        findings = [
            SeriesFinding(finding) for finding in earlier if finding.rule == DOSE_MISMATCH.id
        ]
        result = "mismatch" if findings else "match"
        return checked and dataclasses.replace(
            checked, quiet=False, result=result, findings=findings
        )
