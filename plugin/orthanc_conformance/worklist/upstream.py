"""This module passes each query to another worklist SCP, and copies its answers."""

import dataclasses
import logging
import time

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom.dsutils import encode

from orthanc_conformance.dicom.errors import UnreadableObject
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
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.dicom_client import DicomClient
from orthanc_conformance.net.errors import DeliveryFailed
from orthanc_conformance.worklist import repertoire
from orthanc_conformance.worklist.copies import ImportedItems
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.matching import WorklistQuery
from orthanc_conformance.worklist.settings import UpstreamSettings
from orthanc_conformance.worklist.store import ItemFilter, WorklistRecords

_log = logging.getLogger(__name__)

_MAX_ANSWERS = 10_000

_FIND = "1.2.840.10008.5.1.4.31"
_TRANSFER_SYNTAXES = (ExplicitVRLittleEndian, ImplicitVRLittleEndian)
# Orthanc answers one worklist query at a time. A query that waited behind one that timed out gets
# this shorter timeout.
_SHORT_TIMEOUT_SECONDS = 1.0

# Every query asks for these keys, because the page and the dose check need more than a modality.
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
    """This error means that the upstream SCP gave no complete and usable answer."""


class UpstreamWorklist:
    """An `UpstreamWorklist` is the source of worklist items that `Worklist.Upstream` configures."""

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
        self._short_timeout_until = 0.0
        self._faults: list[str] = []

    def refresh(self, query: WorklistQuery, selection: ItemFilter, calling_aet: str) -> set[str]:
        """Send `query` upstream, copy the answers to the records, and return their item ids.

        An earlier copy that matches the query but is no longer among the answers is withdrawn.
        `selection` must cover all items that match the query. Raises `UpstreamUnavailable`.
        """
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
        """Return a sentence for each problem in the answers to the latest query."""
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
        if time.monotonic() < self._short_timeout_until:
            seconds = min(seconds, _SHORT_TIMEOUT_SECONDS)
        deadline = time.monotonic() + seconds

        def check_deadline() -> None:
            # The connection's own deadline starts again once it is connected.
            if time.monotonic() >= deadline:
                raise UpstreamUnavailable

        try:
            with TcpConnection(seconds, check_deadline) as connection:
                return self._find(connection, identifier, calling_aet)
        except (UpstreamUnavailable, DeliveryFailed, OSError):
            if time.monotonic() < deadline:
                raise
            self._short_timeout_until = time.monotonic() + _SHORT_TIMEOUT_SECONDS / 4
            raise UpstreamUnavailable(f"no complete answer within {seconds:g} s") from None

    def _find(self, connection: TcpConnection, identifier: Dataset, calling_aet: str) -> list[Tags]:
        settings = self._settings
        try:
            connection.connect(settings.host, settings.port, None)
        except OSError:
            raise UpstreamUnavailable("it cannot be reached") from None
        client = DicomClient(
            connection, calling_aet.strip(), settings.aet.strip(), _FIND, _TRANSFER_SYNTAXES
        )
        implicit = client.transfer_syntax == ImplicitVRLittleEndian
        try:
            if (request := encode(identifier, implicit, True)) is None:
                raise UpstreamUnavailable("the query cannot be encoded")
            answers = [self._decode(each, implicit) for each in client.find(request, _MAX_ANSWERS)]
        except BaseException:
            client.abort()
            raise
        client.release()
        return answers

    def _decode(self, answer: bytes, implicit: bool) -> Tags:
        """Return the attributes of an answer. An unreadable answer has none, and is skipped later.

        pydicom is not used here, because its warnings would log the values.
        """
        # Some SCPs do not write the transfer syntax that they accepted, so look for a VR.
        if len(answer) >= 6:
            implicit = not (answer[4:6].isalpha() and answer[4:6].isupper())
        syntax = IMPLICIT_LITTLE if implicit else EXPLICIT_LITTLE
        try:
            return from_file(answer, syntax, self._assumed_encoding)
        except UnreadableObject:
            return {}


def _identifier(keys: Tags) -> Dataset:
    """Return the C-FIND identifier, with the modality's keys and those that the plugin needs.

    A sequence other than that of the steps is requested whole, and the plugin matches on its
    content.
    """

    def level(given: Tags, added: tuple[str, ...]) -> Tags:
        return {
            keyword: [] if vr_of(keyword) == "SQ" else given.get(keyword, "")
            for keyword in (*given, *added)
            if keyword not in ("TimezoneOffsetFromUTC", "QueryRetrieveLevel")
        }

    # The plugin matches on status and start time itself: it may know a later status from MPPS, and
    # few SCPs treat the date and the time as one range.
    step = level(first(keys, STEPS), _STEP_KEYS) | {STATUS: "", START_TIME: ""}
    tags = level(keys, _KEYS) | {STEPS: [step]}
    identifier = to_dataset(tags)
    character_set = next((c for c in ("", "ISO_IR 100") if not repertoire.fit(tags, c)[1]), UTF_8)
    identifier.SpecificCharacterSet = character_set
    return identifier
