"""This module simulates a RIS that receives order statuses in HL7 and forwarded MPPS."""

import queue
import socket
import socketserver
import threading
from typing import Any, Self

from pynetdicom import AE, evt

from tools.demo.narration import print_line

MPPS = "1.2.840.10008.3.1.2.3.3"


def read_frame(link: socket.socket) -> list[str]:
    """Read the next HL7 message from the connection, and return its segments."""
    content = b""
    while not content.endswith(b"\x1c\r") and (more := link.recv(4096)):
        content += more
    return content.decode().strip("\x0b\x1c\r").split("\r")


def frame(segments: list[str]) -> bytes:
    """Return the segments as one HL7 message in an MLLP frame."""
    return b"\x0b" + "\r".join(segments).encode() + b"\r\x1c\r"


class Ris:
    """A `Ris` listens on two loopback ports, and accepts every order status and MPPS request."""

    def __init__(self) -> None:
        self._statuses: queue.Queue[str] = queue.Queue()
        self._steps: queue.Queue[str] = queue.Queue()

    def __enter__(self) -> Self:
        self._hl7 = socketserver.TCPServer(("127.0.0.1", 0), self._on_status)  # type: ignore[arg-type]
        threading.Thread(target=self._hl7.serve_forever).start()
        entity = AE("RIS")
        entity.add_supported_context(MPPS)
        handlers: Any = [(evt.EVT_N_CREATE, self._on_step), (evt.EVT_N_SET, self._on_step)]
        self._mpps: Any = entity.start_server(("127.0.0.1", 0), block=False, evt_handlers=handlers)
        return self

    def __exit__(self, *_: object) -> None:
        self._mpps.shutdown()
        self._hl7.shutdown()
        self._hl7.server_close()

    @property
    def configuration(self) -> dict[str, Any]:
        """Return the Orthanc configuration that makes the plugin send its messages to this RIS."""
        status = {"Host": "127.0.0.1", "Port": self._hl7.server_address[1]}
        forward = {"Host": "127.0.0.1", "Port": self._mpps.server_address[1], "Aet": "RIS"}
        return {"Conformance": {"Hl7": {"Status": status}, "Mpps": {"Forward": [forward]}}}

    def print_received(self) -> None:
        """Wait for the next performed step and the next order status, and print both."""
        step, status = self._steps.get(timeout=60), self._statuses.get(timeout=60)
        print_line("the RIS", f"receives the step as {step}, and the order status {status}")

    def _on_status(self, link: socket.socket, *_: object) -> None:
        fields = {segment[:3]: segment.split("|") for segment in read_frame(link)}
        link.sendall(frame(["MSH|^~\\&|RIS||||||ACK|1|P|2.5.1", f"MSA|AA|{fields['MSH'][9]}"]))
        self._statuses.put("|".join(fields["ORC"][:6]))

    def _on_step(self, event: evt.Event) -> tuple[int, None]:
        step = event.attribute_list if event.event == evt.EVT_N_CREATE else event.modification_list
        self._steps.put(step.PerformedProcedureStepStatus)
        return 0, None
