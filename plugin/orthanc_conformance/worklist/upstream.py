"""Another worklist SCP, asked anew for each query. Its answers are copied into the records."""

import contextlib
import dataclasses
import logging
import socket
import threading
import time
from collections.abc import Iterator

from pydicom import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, _config, evt
from pynetdicom.association import Association
from pynetdicom.dsutils import encode

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
    STATUS,
    STEP_ID,
    STEPS,
    UTF_8,
    Tags,
    first,
    from_file,
    to_dataset,
    vr_of,
)
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, IMPLICIT_LITTLE
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.worklist import repertoire
from orthanc_conformance.worklist.copies import ImportedItems
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.matching import WorklistQuery
from orthanc_conformance.worklist.responses import reserve_responses
from orthanc_conformance.worklist.settings import UpstreamSettings
from orthanc_conformance.worklist.store import ItemFilter, WorklistRecords

_log = logging.getLogger(__name__)

_MAX_ANSWERS = 10_000

_FIND = UID("1.2.840.10008.5.1.4.31")
_PENDING = (0xFF00, 0xFF01)
# Orthanc answers one worklist query at a time. Those that queued behind a timeout get only
# this long each, in seconds.
_HURRIED = 1.0

# Always asked for, since the page and the dose check need more than a modality may want.
_KEYS = (
    *("PatientName", "PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientSex"),
    *("PatientWeight", "PatientSize", "AccessionNumber", "StudyInstanceUID"),
    *("RequestedProcedureID", "RequestedProcedureDescription", "RequestedProcedureCodeSequence"),
)
_STEP_KEYS = (
    *("Modality", STATIONS, START_DATE, START_TIME, STEP_ID, STATUS, PROTOCOLS),
    "ScheduledProcedureStepDescription",
)


class UpstreamUnavailable(failures.LoggableError):
    pass


class UpstreamWorklist:
    def __init__(
        self,
        settings: UpstreamSettings,
        records: WorklistRecords,
        metrics: Metrics,
        assumed_encoding: str,
    ) -> None:
        self._settings = settings
        self._records = records
        self._metrics = metrics
        self._assumed_encoding = assumed_encoding
        self._hurry_until = 0.0
        self._faults: list[str] = []
        _config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False

    def refresh(self, query: WorklistQuery, selection: ItemFilter, calling_aet: str) -> set[str]:
        """Copy the answers to `query`, and return their ids. `selection` covers its matches."""
        try:
            answers = self._ask(_identifier(query.keys), self._settings.calling_aet or calling_aet)
            items = self._items(answers)
            if answers and not items:
                raise UpstreamUnavailable("none of its answers can be used")
        except Exception as error:
            self._metrics.upstream_queries.labels("failed").inc()
            where = f"{self._settings.aet} at {self._settings.host}:{self._settings.port}"
            raise UpstreamUnavailable(
                f"the upstream worklist {where} failed: {failures.describe(error)}"
            ) from None
        self._metrics.upstream_queries.labels("answered").inc()
        with self._records.read() as store:
            copies = store.scan(dataclasses.replace(selection, sources=[ItemSource.UPSTREAM]))
        known = {item.id: item for item in copies if not item.withdrawn}
        gone = [id for id in known.keys() - items.keys() if query.matches(known[id].tags)]
        changed = [i for id, i in items.items() if id not in known or known[id].tags != i.tags]
        if gone or changed:
            with self._records.edit() as store:
                for id in gone:
                    store.withdraw(id)
                for item in changed:
                    store.put(item.id, item.source, item.tags)
        return set(items)

    def faults(self) -> list[str]:
        """Those of the latest answers."""
        return [f"An answer of the upstream worklist was {fault}" for fault in self._faults]

    def _items(self, answers: list[Tags]) -> dict[str, WorklistItem]:
        copies = ImportedItems(ItemSource.UPSTREAM, "", self._records.zone)
        for answer in answers:
            try:
                copies.add(answer)
            except failures.LoggableError as error:
                copies.faults.append(f"skipped: {error}")
        if copies.faults:
            _log.warning(
                "%d answer(s) of the upstream worklist are faulty. GET /conformance/worklist"
                " says how.",
                len(copies.faults),
            )
        self._faults = sorted(set(copies.faults))[:100]
        return {item.id: item for item in copies.items}

    def _ask(self, identifier: Dataset, calling_aet: str) -> list[Tags]:
        seconds = self._settings.timeout_seconds
        if time.monotonic() < self._hurry_until:
            seconds = min(seconds, _HURRIED)
        deadline = time.monotonic() + seconds
        try:
            with _associate(self._settings, calling_aet, seconds) as association:
                return self._answers(association, identifier)
        except UpstreamUnavailable:
            if time.monotonic() < deadline:
                raise
            self._hurry_until = time.monotonic() + _HURRIED / 4
            raise UpstreamUnavailable(f"no complete answer within {seconds:g} s") from None

    def _answers(self, association: Association, identifier: Dataset) -> list[Tags]:
        implicit = association.accepted_contexts[0].transfer_syntax[0].is_implicit_VR
        syntax = IMPLICIT_LITTLE if implicit else EXPLICIT_LITTLE
        answers: list[Tags] = []
        for response, answer in association.send_c_find(identifier, _FIND):
            status = response.get("Status")
            if status == 0:
                return answers
            if status is None:
                break
            if status not in _PENDING:
                raise UpstreamUnavailable(f"it answered with status 0x{status:04X}")
            if len(answers) == _MAX_ANSWERS:
                raise UpstreamUnavailable(f"it has more than {_MAX_ANSWERS} answers")
            # Left undecoded by pydicom, whose warnings would log the values.
            content = encode(answer, implicit, True) if answer else None
            answers.append(from_file(content, syntax, self._assumed_encoding) if content else {})
        raise UpstreamUnavailable("it broke off")


@contextlib.contextmanager
def _associate(
    settings: UpstreamSettings, calling_aet: str, seconds: float
) -> Iterator[Association]:
    """pynetdicom limits each wait but not their sum, so the socket is cut when time is up."""
    links: list[socket.socket] = []

    def opened(event: evt.Event) -> None:
        if event.assoc.dul.socket and (link := event.assoc.dul.socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            links.append(link)
        if timer.finished.is_set():  # Looking up the host took all the time.
            cut()

    def cut() -> None:
        for link in links:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    entity = AE(calling_aet.strip())
    entity.add_requested_context(_FIND, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
    entity.connection_timeout = entity.acse_timeout = entity.dimse_timeout = seconds
    entity.network_timeout = None
    timer = threading.Timer(seconds, cut)
    timer.start()
    try:
        association = entity.associate(
            settings.host,
            settings.port,
            ae_title=settings.aet.strip(),
            evt_handlers=[(evt.EVT_CONN_OPEN, opened), (evt.EVT_CONN_OPEN, reserve_responses)],
        )
        if not association.is_established:
            refusal = "it did not accept the association" if links else "it cannot be reached"
            raise UpstreamUnavailable(refusal)
        try:
            yield association
        except BaseException:
            cut()
            association.abort()
            raise
        association.release()
    finally:
        timer.cancel()
        timer.join()


def _identifier(keys: Tags) -> Dataset:
    """The modality's keys and ours. Nested keys are asked for whole, and matched here."""

    def level(given: Tags, ours: tuple[str, ...]) -> Tags:
        return {
            keyword: [] if vr_of(keyword) == "SQ" else given.get(keyword, "")
            for keyword in (*given, *ours)
            if keyword not in ("TimezoneOffsetFromUTC", "QueryRetrieveLevel")
        }

    # The status may be ours from MPPS, and few SCPs take date and time as one range.
    step = level(first(keys, STEPS), _STEP_KEYS) | {STATUS: "", START_TIME: ""}
    tags = level(keys, _KEYS) | {STEPS: [step]}
    identifier = to_dataset(tags)
    character_set = next((c for c in ("", "ISO_IR 100") if not repertoire.fit(tags, c)[1]), UTF_8)
    identifier.SpecificCharacterSet = character_set
    return identifier
