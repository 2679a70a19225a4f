"""This module has `Worklist`, through which sources, modalities and features use the worklist."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.keyword_tags import (
    START_DATE,
    STATIONS,
    STATUS,
    STEPS,
    UTF_8,
    Tags,
    text,
    with_step,
)
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import repertoire, times
from orthanc_conformance.worklist.folder import FolderUnavailable, WorklistFolder, forget_files
from orthanc_conformance.worklist.hot_lab import entering
from orthanc_conformance.worklist.hot_lab.entry import HotLabRequest, read_entry
from orthanc_conformance.worklist.hot_lab.steps import have_one_injection, injected_steps
from orthanc_conformance.worklist.hot_lab.versions import NamedItem
from orthanc_conformance.worklist.item import (
    OPEN_STATES,
    ItemSource,
    ItemState,
    WorklistItem,
    without_superseded,
)
from orthanc_conformance.worklist.matching import InvalidQuery, WorklistQuery
from orthanc_conformance.worklist.narrowing import narrow
from orthanc_conformance.worklist.protocols import without_stale_injection
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import ItemFilter, WorklistRecords, WorklistStore
from orthanc_conformance.worklist.upstream import UpstreamUnavailable, UpstreamWorklist

_log = logging.getLogger(__name__)

_OFFSET = "TimezoneOffsetFromUTC"


@dataclasses.dataclass(frozen=True)
class WorklistAnswers:
    """A `WorklistAnswers` holds the answers to one C-FIND query."""

    tags: list[Tags]
    complete: bool  # This is False if `LimitAnswers` has cut the list short.


@dataclasses.dataclass(frozen=True)
class WorklistPage:
    """A `WorklistPage` holds a part of a list of items, and the length of the whole list."""

    items: list[WorklistItem]
    total: int
    # These say why items may be missing. They can name files, so they must not be logged.
    warnings: list[str]


class Worklist:
    """A `Worklist` joins the items of all sources, answers queries and takes hot-lab entries.

    Every method that reads or writes may raise `RecordsUnavailable`.
    """

    def __init__(
        self,
        database: Database,
        settings: WorklistSettings,
        metrics: Metrics,
        *,
        own_aet: str = "ORTHANC",
        assumed_encoding: str = "latin-1",
    ) -> None:
        self.zone = times.site_zone(settings.time_zone)
        self.database = database
        self._records = WorklistRecords(database, self.zone, settings.retention_days)
        self.listeners = self._records.listeners
        self.own_steps_only = settings.filter_issuer_aet
        self._settings = settings
        self._metrics = metrics
        self._hot_lab = entering.HotLab(metrics, self.zone)
        self._own_aet = own_aet
        self._folder = self._upstream = None
        self._own_sources = [ItemSource.HL7, ItemSource.REST]
        if settings.directory:
            self._folder = WorklistFolder(settings.directory, self._records, assumed_encoding)
            self._own_sources.append(ItemSource.FOLDER)
        if settings.upstream:
            self._upstream = UpstreamWorklist(
                settings.upstream, self._records, metrics, assumed_encoding
            )

    def edit(self) -> contextlib.AbstractContextManager[WorklistStore]:
        """Open a write transaction, which is durable once the block ends.

        Only one such transaction runs at a time, across all nodes.
        """
        return self._records.edit()

    def read(self) -> contextlib.AbstractContextManager[WorklistStore]:
        """Open one consistent view of the items, as their sources gave them."""
        return self._records.read()

    def within(self, transaction: Transaction) -> WorklistStore:
        """Return a store within the caller's transaction.

        To change items, the transaction must have the topic "worklist".
        """
        return self._records.within(transaction)

    def orders(self, study_uid: str, accession: str = "") -> list[WorklistItem]:
        """Return the items of a study, or if it has none, those of the accession number.

        The items have the hot lab's values, and can be of any source and state. Only the records
        are read. Accession numbers get reused, so the caller must check the patient.
        """
        with self._records.read() as store:
            return [self.current(item) for item in store.orders(study_uid, accession)]

    def get(self, id: str) -> WorklistItem | None:
        """Return the item with this id, with the hot lab's values, or None."""
        with self._records.read() as store:
            return next(map(self.current, store.scan(ItemFilter(id=id))), None)

    def current(self, item: WorklistItem) -> WorklistItem:
        """Return the item with the state of its step and the hot lab's values in its tags."""
        tags = without_stale_injection(item.tags, self.zone)
        if item.hot_lab:
            tags = read_entry(item.hot_lab).applied(tags)
        if item.state != ItemState.SCHEDULED or not text(item.step, STATUS):
            tags = with_step(tags, {STATUS: item.state.value})
        return dataclasses.replace(item, tags=tags, source_tags=item.source_tags or item.tags)

    def page(self, selection: ItemFilter, offset: int, limit: int) -> WorklistPage:
        """Return a part of the selected items. A source that is unavailable causes a warning."""
        warnings = []
        try:
            self._catch_up(selection)
        except (FolderUnavailable, UpstreamUnavailable) as error:
            warnings.append(f"The list may be out of date: {error}")
        with self._records.read() as store:
            items = store.scan(selection, offset=offset, limit=limit)
            total = store.count(selection)
        warnings += self._folder.faults() if self._folder else []
        warnings += self._upstream.faults() if self._upstream else []
        return WorklistPage([self.current(item) for item in items], total, warnings)

    def enter(self, measured: HotLabRequest) -> entering.HotLabResult:
        """Add what the hot lab measured to its order, and return the steps that received it."""
        selection = ItemFilter(accession=measured.accession_number.strip())
        outage = None
        try:
            self._catch_up(selection)
        except (FolderUnavailable, UpstreamUnavailable) as error:
            # The patient has already been injected, so accept the entry if the order is known.
            outage = error
        with self.edit() as store:
            items = without_superseded(store.select(selection))
            if outage and not items:
                raise outage
            entered = self._hot_lab.enter(store.hot_lab, items, measured)
            for item in entered.items:
                self._announce_entry(store, item)
            ids = {item.id for item in entered.items}
            items = [self.current(item) for item in store.scan(selection) if item.id in ids]
        return entering.HotLabResult(
            items, entered.warnings, list(map(self.current, entered.replaced))
        )

    def injected_steps(self, id: str) -> list[tuple[WorklistItem, bool]]:
        """Return an item, and the other steps of its order that can take a hot-lab entry.

        Each step comes with whether it has the same injection as the item. The list is empty if
        there is no such item.
        """
        with self._records.read() as store:
            items = _with_same_accession(store, id)
        if not (item := next((each for each in items if each.id == id), None)):
            return []
        order = [each for each in items if each.order == item.order]
        injected = injected_steps(order)
        return [
            (self.current(step), have_one_injection(item, step, self.zone))
            for step in order
            if step is item or step in injected
        ]

    def remove_entries(self, named: Sequence[NamedItem]) -> list[WorklistItem]:
        """Delete the hot-lab entries of exactly these steps of one order, and return the steps."""
        with self.edit() as store:
            items = _with_same_accession(store, named[0].id)
            steps = self._hot_lab.remove(store.hot_lab, items, named)
            for step in steps:
                self._announce_entry(store, step)
        return steps

    def remove_entry(self, store: WorklistStore, item: WorklistItem) -> None:
        """Delete the hot-lab entries of an item, and tell the listeners."""
        store.hot_lab.clear(item)
        self._announce_entry(store, item)

    def find(self, keys: Tags, calling_aet: str, character_set: str = UTF_8) -> WorklistAnswers:
        """Answer a C-FIND query, and count it in the metrics.

        Characters that `character_set` lacks are replaced, logged and counted (see
        `repertoire.fit`). Raise `InvalidQuery` for a key that cannot be matched. Any other
        exception is a failure on the plugin's side.
        """
        result = "failed"
        try:
            query = WorklistQuery(keys)
            limit = self._settings.limit_answers or None
            items = list(itertools.islice(self._matches(query, calling_aet), limit and limit + 1))
            answers = [self._answer(query, item) for item in items[:limit]]
            if character_set != UTF_8:
                answers = self._fit(answers, calling_aet, character_set)
            result = "matched" if answers else "empty"
            return WorklistAnswers(answers, complete=len(answers) == len(items))
        except InvalidQuery:
            result = "refused"
            raise
        finally:
            self._metrics.worklist_queries.labels(result).inc()

    def tidy(self) -> None:
        """Read the whole folder, and delete what has expired."""
        if self._folder:
            with contextlib.suppress(FolderUnavailable):  # Queries report it.
                self._folder.scan()
        elif not self.database.shared:
            forget_files(self._records)
        with self.edit() as store:
            store.expire()

    def close(self) -> None:
        """Stop a scan of the folder that is still running."""
        if self._folder:
            self._folder.close()

    def _catch_up(self, selection: ItemFilter) -> None:
        """Bring the records up to date from the folder and from the upstream SCP."""
        if self._folder:
            self._folder.refresh()
        # Without one of these the upstream SCP would send all that it has.
        bounded = selection.days or selection.accession or selection.patient_id
        if self._upstream and bounded and ItemSource.UPSTREAM in (selection.sources or ItemSource):
            keys: Tags = {
                "AccessionNumber": selection.accession or "",
                "PatientID": selection.patient_id or "",
                STEPS: [{START_DATE: "-".join(dict.fromkeys(selection.days or ()))}],
            }
            self._upstream.refresh(WorklistQuery(keys), narrow(keys), self._own_aet)

    def _matches(self, query: WorklistQuery, calling_aet: str) -> Iterator[WorklistItem]:
        selection = narrow(query.keys)
        if self._folder:
            self._folder.refresh()
        live = self._upstream.refresh(query, selection, calling_aet) if self._upstream else set()
        own_station = calling_aet.strip() if self.own_steps_only else None
        selection = dataclasses.replace(
            selection, states=OPEN_STATES, station=own_station or selection.station
        )
        with self._records.read() as store:
            own = store.scan(dataclasses.replace(selection, sources=self._own_sources))
            candidates: Iterator[WorklistItem] = (item for item in own if not item.withdrawn)
            if live:
                # Include withdrawn items: the upstream SCP's answer to another modality may have
                # lacked them just now.
                copies = dataclasses.replace(
                    selection, sources=[ItemSource.UPSTREAM], withdrawn=True
                )
                answered = (item for item in store.scan(copies) if item.id in live)
                candidates = itertools.chain(candidates, answered)
        for item in map(self.current, candidates):
            stations = text(item.step, STATIONS).split("\\")
            if query.matches(item.tags) and (own_station is None or own_station in stations):
                yield item

    def _answer(self, query: WorklistQuery, item: WorklistItem) -> Tags:
        answer = query.answer(item.tags)
        if _OFFSET in answer and (start := item.start(self.zone)):
            answer[_OFFSET] = times.to_dt(start)[-5:]
        return answer

    def _fit(self, answers: list[Tags], calling_aet: str, character_set: str) -> list[Tags]:
        fitted = [repertoire.fit(answer, character_set) for answer in answers]
        if misfits := [keywords for _, keywords in fitted if keywords]:
            self._metrics.worklist_unencodable.inc(len(misfits))
            _log.warning(
                "%d worklist answer(s) for %r have characters in %s that %s lacks, and were sent"
                " without them. Serve this modality in UTF-8 if it can read that.",
                len(misfits),
                calling_aet,
                ", ".join(sorted(set().union(*misfits))),
                character_set or "ASCII",
            )
        return [answer for answer, _ in fitted]

    def _announce_entry(self, store: WorklistStore, item: WorklistItem) -> None:
        for listener in self.listeners.of_entries:
            listener(store, item)


def _with_same_accession(store: WorklistStore, id: str) -> list[WorklistItem]:
    """Return the items that have the accession number of this item, if there is such an item."""
    item = next(store.scan(ItemFilter(id=id)), None)
    return without_superseded(store.select(ItemFilter(accession=item.accession))) if item else []
