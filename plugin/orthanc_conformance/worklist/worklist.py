"""The worklist, as its sources, the modalities and the other features see it."""

import contextlib
import dataclasses
import itertools
import logging
import re
from collections.abc import Iterator

from pydicom import Dataset

from orthanc_conformance.metrics import Metrics
from orthanc_conformance.records.connection import Transaction
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import repertoire, times
from orthanc_conformance.worklist.item import OPEN_STATES, Item, State
from orthanc_conformance.worklist.matching import InvalidQuery, Query, fold_name, span
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import Selection, Store
from orthanc_conformance.worklist.tags import (
    START_DATE,
    STATIONS,
    STATUS,
    STEPS,
    UTF_8,
    Tags,
    first,
    from_dataset,
    text,
    to_dataset,
    with_step,
)

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Answers:
    tags: list[Tags]
    complete: bool  # False if `LimitAnswers` cut them short.

    def datasets(self) -> Iterator[Dataset]:
        """In Unicode, without Specific Character Set."""
        return map(to_dataset, self.tags)


class Worklist:
    """Every method that reads or writes may raise `RecordsUnavailable`."""

    def __init__(self, database: Database, settings: WorklistSettings, metrics: Metrics) -> None:
        self.zone = times.site_zone(settings.time_zone)
        self._database = database
        self._settings = settings
        self._metrics = metrics

    @contextlib.contextmanager
    def edit(self) -> Iterator[Store]:
        """One transaction, durable once the block ends. Editors on all nodes take turns.

        The store has `select(Selection(placer=...))`, `put`, `remove`, and `transaction` for SQL.
        """
        with self._database.write("worklist") as transaction:
            yield self._store(transaction)

    def mark(self, transaction: Transaction, study_uid: str, step_id: str, state: State) -> None:
        """Set a step's state within the caller's write transaction, whatever it was before.

        It holds for any source, and for an order that comes later. With no `step_id`,
        the study's step is meant if it has only one.
        """
        self._store(transaction).mark(study_uid, step_id, state)

    def orders(self, study_uid: str, accession: str = "") -> list[Item]:
        """A study's items, or failing that an accession number's, with the hot lab's entry.

        Of any source and state, from the records alone. Mind that accession numbers get reused.
        """
        items: list[Item] = []
        with self._database.read() as transaction:
            store = self._store(transaction)
            if study_uid:
                items = store.select(Selection(study_uid=study_uid, withdrawn=True))
            if accession and not items:
                items = store.select(Selection(accession=accession, withdrawn=True))
        return [self._current(item) for item in items]

    def find(self, keys: Dataset | Tags, calling_aet: str, character_set: str = UTF_8) -> Answers:
        """Answer a C-FIND, and count it in the metrics.

        Text that `character_set` lacks is replaced, logged and counted (see `repertoire.fit`).
        Raises `InvalidQuery` for a key that cannot be matched; anything else is our failure.
        """
        result = "failed"
        try:
            query = Query(from_dataset(keys) if isinstance(keys, Dataset) else keys)
            limit = self._settings.limit_answers or None
            items = list(itertools.islice(self._matches(query, calling_aet), limit and limit + 1))
            answers = [query.answer(item.tags) for item in items[:limit]]
            if character_set != UTF_8:
                answers = self._fit(answers, calling_aet, character_set)
            result = "matched" if answers else "empty"
            return Answers(answers, complete=len(answers) == len(items))
        except InvalidQuery:
            result = "refused"
            raise
        finally:
            self._metrics.worklist_queries.labels(result).inc()

    def _store(self, transaction: Transaction) -> Store:
        return Store(transaction, self.zone, self._settings.retention_days)

    def _matches(self, query: Query, calling_aet: str) -> Iterator[Item]:
        with self._database.read() as transaction:
            candidates = self._store(transaction).scan(_narrow(query.keys))
        for item in map(self._current, candidates):
            if query.matches(item.tags):
                yield item

    def _current(self, item: Item) -> Item:
        tags = item.tags
        if item.state != State.SCHEDULED or not text(item.step, STATUS):
            tags = with_step(tags, {STATUS: item.state.value})
        return dataclasses.replace(item, tags=tags)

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


def _narrow(keys: Tags) -> Selection:
    """What the indexes can rule out. The matcher has the last word."""

    def exact(tags: Tags, keyword: str) -> str | None:
        value = text(tags, keyword)
        return value if value and not re.search(r"[*?\\\0]", value) else None

    step = first(keys, STEPS)
    day, name = text(step, START_DATE), fold_name(text(keys, "PatientName"))
    return Selection(
        accession=exact(keys, "AccessionNumber"),
        patient_id=exact(keys, "PatientID"),
        study_uid=exact(keys, "StudyInstanceUID"),
        modality=exact(step, "Modality"),
        station=exact(step, STATIONS),
        name_part=None if "\\" in name else max(re.split(r"[*?^= \0]", name), key=len)[:64],
        days=span(START_DATE, day) if exact(step, START_DATE) else None,
        states=OPEN_STATES,
    )
