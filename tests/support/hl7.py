"""This module builds HL7 messages, and sends them over MLLP as a RIS does."""

import dataclasses
import datetime
import socket
import uuid

FDG_OBSERVATIONS = (
    "OBX|1|CE|349358000^Radiopharmaceutical agent^SCT|1|35321007^Fluorodeoxyglucose^SCT",
    "OBX|2|CE|89457008^Radionuclide^SCT|1|77004003^Fluorine 18^SCT",
    "OBX|3|NM|123006^Radionuclide Total Dose^DCM|1|370|MBq",
    "OBX|4|NM|29463-7^Body Weight^LN||70|kg",
)


def segment(name, **fields):
    """Build a segment from numbered fields: `segment("PID", f3="P1")` returns `PID|||P1`."""
    by_number = {int(key[1:]): value for key, value in fields.items()}
    first = 2 if name == "MSH" else 1
    last = max(by_number, default=0)
    return "|".join([name, *(by_number.get(n, "") for n in range(first, last + 1))])


def message(
    kind,
    *segments,
    control_id=None,
    version="2.5.1",
    character_set="UNICODE UTF-8",
    sent="20270105070000",
):
    """Return a message of `kind`, such as `ORM^O01`, with a new control ID unless one is given."""
    header = segment(
        "MSH",
        f2="^~\\&",
        f3="RIS",
        f4="HOSPITAL",
        f5="ORTHANC",
        f6="IMAGING",
        f7=sent,
        f9=kind,
        f10=uuid.uuid4().hex[:20] if control_id is None else control_id,
        f11="P",
        f12=version,
        f18=character_set,
    )
    return "".join(f"{line}\r" for line in (header, *segments))


def fdg_order(
    accession="A1001",
    *,
    control="NW",
    patient_id="P1001",
    name="Müller^Anna",
    start=None,
    study_uid=None,
    observations=FDG_OBSERVATIONS,
    **header,
):
    """Return an ORM^O01 for a PET at 09:30 today, with 370 MBq of FDG for a patient of 70 kg.

    The step's ID is "S" followed by the accession number.
    """
    start = start or f"{datetime.date.today():%Y%m%d}093000"
    procedure = "PETWB^PET whole body^99RIS"
    return message(
        "ORM^O01",
        segment("PID", f3=f"{patient_id}^^^HOSPITAL", f5=name, f7="19600214", f8="F"),
        segment("PV1", f2="O", f8="D7^Weber^Jan^^^Dr.", f19="V1001"),
        segment("ORC", f1=control, f2=f"PL{accession}", f3=f"FL{accession}", f7=f"^^^{start}^^R"),
        segment(
            "OBR",
            f4=f"{procedure}^FDGWB^FDG whole body^99RIS",
            f18=accession,
            f19=f"R{accession}",
            f20=f"S{accession}",
            f24="PT",
            f44=procedure,
        ),
        *observations,
        *([f"ZDS|{study_uid}^RIS^Application^DICOM"] if study_uid else []),
        **header,
    )


def frame(content):
    return b"\x0b" + (content.encode() if isinstance(content, str) else content) + b"\x1c\r"


@dataclasses.dataclass(frozen=True)
class Ack:
    """An `Ack` is an HL7 acknowledgement that a test has received."""

    text: str

    def field(self, name, number):
        """Return a field of the first segment with that name, or "" if there is none."""
        for line in self.text.split("\r"):
            fields = line.split(self.text[3])
            if fields[0] == name:
                index = number - 1 if name == "MSH" else number
                return fields[index] if index < len(fields) else ""
        return ""

    @property
    def code(self):
        return self.field("MSA", 1)

    @property
    def problem(self):
        return self.field("ERR", 8)


class MllpClient:
    """An `MllpClient` is one MLLP connection to a port on loopback."""

    def __init__(self, port, timeout=60):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout)
        self._received = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, content):
        self.socket.sendall(frame(content))
        return self.receive()

    def receive(self):
        """Return the next acknowledgement. Raise `ConnectionError` if the server closes first."""
        while b"\x1c\r" not in self._received:
            if not (chunk := self.socket.recv(65536)):
                raise ConnectionError("the server closed the connection")
            self._received += chunk
        answer, _, self._received = self._received.partition(b"\x1c\r")
        assert answer.startswith(b"\x0b")
        return Ack(answer[1:].decode(errors="replace"))


def send(port, content):
    """Send one message on a connection of its own, and return its acknowledgement."""
    with MllpClient(port) as client:
        return client.send(content)
