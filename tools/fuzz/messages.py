"""This module makes the inputs of the HL7 fuzz targets, and validates their results."""

import random
import re
from collections.abc import Callable

from pydicom import config
from pydicom.valuerep import validate_value

from orthanc_conformance import schema
from orthanc_conformance.dicom import keyword_tags
from orthanc_conformance.hl7.settings import Hl7Settings

_SITE = {
    "Fields": {"Allergies": "AL1-3.2", "PatientComments": "NTE-3", "PatientSize": "ZSZ-1"},
    "Stations": [{"Match": {"Modality": "PT"}, "Aet": ["PET1", "PET2"]}],
    "Procedures": {"FDG": {"Modality": "PT", "Radiopharmaceutical": {"Agent": "FDG"}}},
}
PATIENT = "PID|||P1^^^H~2^^^S||山田^太一^^^^^L^I~Yamada^T\\X41\\ro||19600214|F"
ORDER = f"""{PATIENT}
PV1||O||||||7^Weber^Jan|||||||B6||||V1
AL1|1||^Iodine
ORC|NW|PL1^A|FL1||||^^^202701050930+0100^^S
OBR||||FDG^PET^L||||||||^Isolated|A \\T\\ B|||||A1|R1|S1||||PT|||||||R51^Pain^I10
NTE|1||One\\.br\\two
OBX|1|NM|123006^^DCM|1|370,5|MBq
OBX|2|TS|123003^^DCM|1|2027-01-05 08:30
OBX|3|CE|123011^^DCM|2|109218004^Iohexol^SCT
OBX|4|ST|410675002^^SCT|2|IV
OBX|5|NM|29463-7^^LN||154|lb
OBX|6|SN|14749-6^^LN||^5.5|mmol/l
OBX|7|DT|127857^^DCM||20270105
OBX|8|TM|127858^^DCM||0810
OBX|9|ST|113503^^DCM||1.2.3
ZSZ|1.7
ZDS|1.2.3"""
IMAGING_ORDER = f"""{PATIENT}
ORC|NW|PL2
TQ1|||||||5.1.2027 9:30||R
OBR||||REST
IPC|A2|R2|1.2.4|S1|NM|REST^Rest^L|GAMMA|Room|NM1~NM2
IPC|A2|R2|1.2.4||CT"""
MERGE = """EVN|A40
PID|||P2^^^H&1.2.5&ISO^MR~7^^^H^AN||Sato^Ken||19600214|F
MRG|P1^^^H~2^^^S"""

SETTINGS = schema.read(Hl7Settings, _SITE)


def message(kind: str, body: str, declared: str = "", codec: str = "utf-8") -> bytes:
    """Return a message of type `kind`, with the segments in `body` and `declared` in MSH-18."""
    header = f"MSH|^~\\&|||||2027-01-05||{kind}|1|P|2.5||||||{declared}"
    return f"{header}\n{body}".replace("\n", "\r").encode(codec)


def mutate(data: bytes, change: Callable[[bytes], bytes], rng: random.Random) -> bytes:
    """Change, clear or copy one value, or add one segment."""
    if rng.random() < 0.2:
        lines = data.split(b"\r")
        segment = rng.choice(f"{ORDER}\n{IMAGING_ORDER}\n{MERGE}".splitlines())
        lines.insert(rng.randint(1, len(lines)), segment.encode())
        return b"\r".join(lines)
    pieces = re.split(rb"([|^\r\x0b\x1c]+)", data)
    at, other = (rng.randrange(0, len(pieces), 2) for _ in range(2))
    pieces[at] = rng.choice([b"", b'""', pieces[other], *[change(pieces[at])] * 5])
    return b"".join(pieces)


def check_values(item: keyword_tags.Tags) -> None:
    """Raise if a text value in the item, at any depth, is not valid for its VR."""
    for keyword, value in item.items():
        vr = keyword_tags.vr_of(keyword)
        if isinstance(value, list):
            for nested in value:
                check_values(nested)
        elif vr not in keyword_tags.NUMBER_FORMATS:
            for each in [value] if vr in keyword_tags.FREE_TEXT_VRS else value.split("\\"):
                validate_value(vr, each, config.RAISE)
