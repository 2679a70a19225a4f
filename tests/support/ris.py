"""This module simulates a RIS on loopback that receives order statuses and forwarded MPPS."""

import contextlib
import dataclasses
import socketserver
import threading

from hl7apy.parser import parse_message
from pydicom import Dataset
from pynetdicom import AE, DEFAULT_TRANSFER_SYNTAXES, evt

from tests.support import mpps
from tests.support.hl7 import fdg_order, frame, send
from tools.runtime.ports import free_port

STALL, WRONG, HANG_UP = "stall", "answer for another message", "hang up"


def read(content, codec="utf-8"):
    """Return a message's segments by name, parsed by a library that the plugin does not use."""
    message = parse_message(content.decode(codec), find_groups=False)
    return {segment.name: segment for segment in message.children}


class _Receiver:
    """A `_Receiver` records each message, and answers as its function `choose_answer` says.

    `seen` holds every message, and `taken` holds the accepted ones.
    """

    accepting = None

    def __init__(self, tls=None):
        self.port = free_port()
        self.tls = tls
        self.choose_answer = lambda _: self.accepting
        self.seen = []
        self.taken = []
        self.go_on = threading.Event()
        self._server = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.go_on.set()
        self.stop()

    def settings(self, **more):
        return {"Host": "127.0.0.1", "Port": self.port, **more}

    def first(self, *answers):
        """Give these answers to the next messages, and accept the messages after them."""
        answers = iter(answers)
        self.choose_answer = lambda _: next(answers, self.accepting)

    def _record_and_answer(self, message):
        self.seen.append(message)
        answer = self.choose_answer(message)
        if answer == STALL:
            self.go_on.wait(120)
            return HANG_UP
        if answer == self.accepting:
            self.taken.append(message)
        return answer


@dataclasses.dataclass(frozen=True)
class Status:
    """A `Status` is an order status message that the RIS has received."""

    id: str
    accession: str
    code: str


class Hl7Ris(_Receiver):
    """An `Hl7Ris` receives order statuses in HL7.

    An answer is the code for MSA-1, optionally followed by `|` and the fields after MSA-2.
    """

    accepting = "AA"

    def start(self):
        ris = self

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = daemon_threads = True

            def finish_request(self, link, _):
                with contextlib.suppress(OSError):
                    ris._converse(ris.tls.wrap_socket(link, True) if ris.tls else link)

        self._server = Server(("127.0.0.1", self.port), None)
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def of(self, accession):
        return [each.code for each in self.taken if each.accession == accession]

    def _converse(self, link):
        with link:
            content = b""
            while not content.endswith(b"\x1c\r"):
                if not (more := link.recv(65536)):
                    return
                content += more
            segments = read(content[1:-2])
            fields = segments["MSH"].msh_10, segments["OBR"].obr_18, segments["ORC"].orc_5
            status = Status(*(field.value for field in fields))
            if (answer := self._record_and_answer(status)) != HANG_UP:
                id, answer = ("another", "AA") if answer == WRONG else (status.id, answer)
                code, _, rest = answer.partition("|")
                header = "MSH|^~\\&|RIS||||20270105||ACK|1|P|2.5.1"
                link.sendall(frame(f"{header}\rMSA|{code}|{id}|{rest}\r"))


@dataclasses.dataclass(frozen=True)
class Request:
    """A `Request` is an N-CREATE or N-SET that the RIS has received."""

    operation: str
    uid: str
    caller: str
    content: bytes
    dataset: Dataset


class MppsRis(_Receiver):
    """An `MppsRis` receives forwarded MPPS. An answer is a status, or a data set with a status."""

    accepting = 0

    def __init__(self, tls=None, syntaxes=DEFAULT_TRANSFER_SYNTAXES):
        super().__init__(tls)
        self.entity = AE("RIS")
        self.entity.require_called_aet = True
        self.entity.add_supported_context(mpps.MPPS, syntaxes)

    def start(self):
        handlers = [(evt.EVT_N_CREATE, self._on_create), (evt.EVT_N_SET, self._on_set)]
        self._server = self.entity.start_server(
            ("127.0.0.1", self.port), block=False, ssl_context=self.tls, evt_handlers=handlers
        )
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server = None

    def settings(self, **more):
        return super().settings(**{"Aet": "RIS", **more})

    def of(self, uid):
        return [each.dataset.PerformedProcedureStepStatus for each in self.taken if each.uid == uid]

    def _on_create(self, event):
        uid, stream = event.request.AffectedSOPInstanceUID, event.request.AttributeList
        return self._answer(event, "create", uid, stream, event.attribute_list)

    def _on_set(self, event):
        uid, stream = event.request.RequestedSOPInstanceUID, event.request.ModificationList
        return self._answer(event, "set", uid, stream, event.modification_list)

    def _answer(self, event, operation, uid, stream, dataset):
        caller = event.assoc.requestor.ae_title
        answer = self._record_and_answer(
            Request(operation, uid, caller, stream.getvalue(), dataset)
        )
        if answer == HANG_UP:
            event.assoc.abort()
        if answer == WRONG:
            answer = mpps.attributes(Status=0, MessageIDBeingRespondedTo=7)
        return answer, None


def outbox_settings(hl7_ris, mpps_ris, **options):
    """Return a Conformance section that makes the plugin send messages to both receivers."""
    return {
        "Worklist": {"Enable": True},
        "Hl7": {"Enable": True, "Status": hl7_ris.settings(**options)},
        "Mpps": {"Enable": True, "Forward": [mpps_ris.settings(**options)]},
    }


ANY_SCANNER = {"DicomAlwaysAllowFindWorklist": True}


def begin_exam(orthanc, accession):
    """Order an exam and start it, and return the UID of the performed step."""
    assert send(orthanc.hl7_port, fdg_order(accession)).code == "AA"
    return mpps.Scanner(orthanc.mpps_port).begin(mpps.scheduled(accession=accession))


def exam(orthanc, accession):
    uid = begin_exam(orthanc, accession)
    assert mpps.Scanner(orthanc.mpps_port).set(uid, mpps.finished()).Status == 0
    return uid


def outbox(orthanc, **selection):
    return orthanc.get("/conformance/outbox", params=selection).json()
