"""This module serves MPPS, MPPS Retrieve, Modality Worklist and C-ECHO on the MPPS port."""

import logging
from collections.abc import Callable, Iterator
from io import BytesIO

from pydicom import Dataset, uid
from pydicom.datadict import tag_for_keyword
from pynetdicom import _config, evt
from pynetdicom.ae import ApplicationEntity
from pynetdicom.dimse_primitives import C_FIND, N_CREATE, N_GET, N_SET

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.keyword_tags import Tags, from_file, keyword_of, to_dataset, vr_of
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.mpps.admission import CallerAdmission
from orthanc_conformance.mpps.forwarding import CREATE, SET, SYNTAXES, ReceivedMppsRequest
from orthanc_conformance.mpps.listener import DicomListener
from orthanc_conformance.mpps.requirements import SOP_CLASS, DimseFailure, MppsRefusal
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.worklist import repertoire
from orthanc_conformance.worklist.matching import InvalidQuery
from orthanc_conformance.worklist.worklist import Worklist

_VERIFICATION = "1.2.840.10008.1.1"
_MPPS_RETRIEVE = "1.2.840.10008.3.1.2.3.4"
_WORKLIST = "1.2.840.10008.5.1.4.31"
_SPECIFIC_CHARACTER_SET = 0x00080005

_SUCCESS = 0x0000
_ATTRIBUTES_NOT_SUPPORTED = 0x0001
_BAD_IDENTIFIER = 0xA900
_UNABLE_TO_PROCESS = 0xC000
_CANCELLED = 0xFE00
_PENDING = 0xFF00
# Each of these is the result, source and reason of an A-ASSOCIATE-RJ.
_CALLING_AET_NOT_RECOGNIZED = (1, 1, 3)
_CALLED_AET_NOT_RECOGNIZED = (1, 1, 7)
_TRY_AGAIN_LATER = (2, 1, 1)

_Response = tuple[Dataset | int, Dataset | None]

_log = logging.getLogger(__name__)


class MppsScp:
    """An `MppsScp` handles the associations and DIMSE requests of the MPPS port."""

    def __init__(
        self,
        steps: PerformedSteps,
        worklist: Worklist | None,
        admission: CallerAdmission,
        settings: MppsSettings,
        metrics: Metrics,
    ) -> None:
        self._steps = steps
        self._worklist = worklist
        self._admission = admission
        self._settings = settings
        self._metrics = metrics

    def listen(self) -> DicomListener:
        """Open the port, and return the listener that closes it."""
        entity = ApplicationEntity(self._admission.ae_title)
        for sop_class in (_VERIFICATION, SOP_CLASS, _MPPS_RETRIEVE):
            entity.add_supported_context(sop_class, list(SYNTAXES))
        handlers: list[evt.EventHandlerType] = [
            (evt.EVT_REQUESTED, self._admit),
            (evt.EVT_N_CREATE, self._serve, ["create", self._create]),
            (evt.EVT_N_SET, self._serve, ["set", self._set]),
            (evt.EVT_N_GET, self._serve, ["get", self._get]),
        ]
        if self._worklist:
            # Otherwise pynetdicom would parse each query for its log, before the plugin's limits
            # apply.
            _config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False
            entity.add_supported_context(_WORKLIST, list(SYNTAXES))
            handlers.append((evt.EVT_C_FIND, self._find, [self._worklist]))
        return DicomListener(entity, handlers, self._settings, self._admission.tls())

    def _admit(self, event: evt.Event) -> None:
        # pynetdicom accepts the association if this handler raises an exception.
        rejection: tuple[int, int, int] | None = _TRY_AGAIN_LATER
        with failures.contained(self._metrics, "mpps", "An association could not be checked"):
            rejection = self._rejection(event)
        if rejection:
            event.assoc.acse.send_reject(*rejection)
            event.assoc.kill()

    def _rejection(self, event: evt.Event) -> tuple[int, int, int] | None:
        request, address = event.assoc.requestor.primitive, event.assoc.requestor.address
        assert request is not None
        calling, called = request.calling_ae_title, request.called_ae_title
        if not self._admission.knows_called(called):
            _log.warning("MPPS port: rejected %r at %s: it called %r", calling, address, called)
            return _CALLED_AET_NOT_RECOGNIZED
        if reason := self._admission.refusal_reason(calling, address):
            _log.warning("MPPS port: rejected %r at %s: %s", calling, address, reason)
            return _CALLING_AET_NOT_RECOGNIZED
        return None

    def _serve(
        self, event: evt.Event, operation: str, handle: Callable[[evt.Event], _Response]
    ) -> _Response:
        """Run the handler of a request, turn its errors into a status, and count the result."""
        request = f"N-{operation.upper()} from {_caller(event)!r}"
        try:
            if operation != "get" and event.context.abstract_syntax != SOP_CLASS:
                raise MppsRefusal(
                    DimseFailure.UNRECOGNIZED_OPERATION, "Not a service of this SOP Class"
                )
            result, response = "success", handle(event)
        except MppsRefusal as refusal:
            _log.warning("MPPS %s refused with 0x%04X: %s", request, refusal.status, refusal)
            status = _status(refusal.status, str(refusal))
            if refusal.error_id:
                status.ErrorID = refusal.error_id
            if refusal.keywords and operation == "set":
                status.AttributeIdentifierList = list(map(tag_for_keyword, refusal.keywords))
            result, response = "refused", (status, None)
        except Exception as error:
            failures.report(self._metrics, "mpps", f"MPPS {request} failed", error)
            status = _status(DimseFailure.PROCESSING_FAILURE, "Not done; try again later")
            result, response = "failed", (status, None)
        self._metrics.mpps_requests.labels(operation, result).inc()
        return response

    def _create(self, event: evt.Event) -> _Response:
        request = event.request
        assert isinstance(request, N_CREATE)
        instance = request.AffectedSOPInstanceUID or uid.generate_uid(None)
        attributes = _decode(event, request.AttributeList)
        received = _received(event, CREATE, request.AttributeList)
        self._steps.create(str(instance), attributes, _caller(event), received)
        answer = Dataset()
        if request.AffectedSOPInstanceUID is None:
            answer.AffectedSOPInstanceUID = instance  # pynetdicom moves it to the command set.
        return _SUCCESS, answer

    def _set(self, event: evt.Event) -> _Response:
        request = event.request
        assert isinstance(request, N_SET)
        modifications = _decode(event, request.ModificationList)
        received = _received(event, SET, request.ModificationList)
        self._steps.set(str(request.RequestedSOPInstanceUID), modifications, received)
        return _SUCCESS, None

    def _get(self, event: evt.Event) -> _Response:
        request = event.request
        assert isinstance(request, N_GET)
        step = self._steps.get(str(request.RequestedSOPInstanceUID))
        if step is None:
            raise MppsRefusal(DimseFailure.NO_SUCH_INSTANCE, "No such step")
        tags, status = step.tags, _SUCCESS
        if asked := event.attribute_identifiers:
            keywords = [keyword_of(tag) for tag in asked if tag != _SPECIFIC_CHARACTER_SET]
            tags = {k: tags.get(k, [] if vr_of(k) == "SQ" else "") for k in keywords if k}
            status = _SUCCESS if all(keywords) else _ATTRIBUTES_NOT_SUPPORTED
        character_set = self._settings.character_set(_caller(event))
        tags, incomplete = repertoire.fit(tags, character_set)
        if incomplete:
            _log.warning(
                "MPPS N-GET from %r: %s lacks characters of %s, which was sent without them",
                _caller(event),
                character_set or "ASCII",
                ", ".join(sorted(incomplete)),
            )
        return status, to_dataset(tags, character_set)

    def _find(self, event: evt.Event, worklist: Worklist) -> Iterator[_Response]:
        request, caller = event.request, _caller(event)
        assert isinstance(request, C_FIND)
        character_set = self._settings.character_set(caller)
        try:
            answers = worklist.find(self._keys(event, request), caller, character_set)
            for tags in answers.tags:
                if event.is_cancelled:
                    yield _CANCELLED, None
                    return
                yield _PENDING, to_dataset(tags, character_set)
            if not answers.complete:
                yield _status(_CANCELLED, "More items match than LimitAnswers allows"), None
        except InvalidQuery as error:
            _log.warning("Worklist query from %r refused: %s", caller, error)
            yield _status(_BAD_IDENTIFIER, str(error)), None
        except Exception as error:
            failures.report(self._metrics, "worklist", f"A query from {caller!r} failed", error)
            yield _status(_UNABLE_TO_PROCESS, "The worklist is unavailable; try again later"), None

    def _keys(self, event: evt.Event, request: C_FIND) -> Tags:
        try:
            if keys := _decode(event, request.Identifier):
                return keys
            problem = "The identifier has no key"
        except MppsRefusal as refusal:
            problem = str(refusal)
        self._metrics.worklist_queries.labels("refused").inc()
        raise InvalidQuery(problem)


def _caller(event: evt.Event) -> str:
    return event.assoc.requestor.ae_title


def _received(event: evt.Event, operation: str, stream: BytesIO | None) -> ReceivedMppsRequest:
    content = stream.getvalue() if stream else b""
    return ReceivedMppsRequest(
        operation, _caller(event), str(event.context.transfer_syntax), content
    )


def _decode(event: evt.Event, stream: BytesIO | None) -> Tags:
    if not stream or not (data := stream.getvalue()):
        return {}
    try:
        return from_file(data, SYNTAXES[event.context.transfer_syntax])
    except LimitExceeded as error:
        raise MppsRefusal(DimseFailure.RESOURCE_LIMITATION, f"Too large: {error}") from None
    except UnreadableObject as error:
        raise MppsRefusal(DimseFailure.INVALID_ATTRIBUTE_VALUE, f"Unreadable: {error}") from None


def _status(code: int, comment: str) -> Dataset:
    status = Dataset()
    status.Status = int(code)
    status.ErrorComment = comment[:64]
    return status
