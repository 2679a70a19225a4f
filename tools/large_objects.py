"""This module builds large objects like those of real devices, for the benchmarks and the tests.

Each call returns a new object, with its own UIDs and values.
"""

import datetime
import random
import struct
from collections.abc import Mapping
from typing import Any

from pydicom import uid
from pydicom.datadict import dictionary_VR, tag_for_keyword

from tools.objects import code, dataset, encode

_Attributes = dict[str, Any]

_START = datetime.datetime(2027, 1, 5, 10, 15)
_MODIFIER, _PROPERTY, _CONTEXT = "HAS CONCEPT MOD", "HAS PROPERTIES", "HAS OBS CONTEXT"
_ROWS, _COLUMNS = 1280, 1024
_DEVICE_UID = "2.25.140221934702196518730412295861147730"

# These are the measurements of an irradiation event: the name, the unit and the range of values.
_MEASUREMENTS = (
    ("112011 Positioner Primary Angle", "deg", -90, 90),
    ("112012 Positioner Secondary Angle", "deg", -40, 40),
    ("113790 Collimated Field Area", "m2", 0.01, 0.09),
    ("113791 Pulse Rate", "{pulse}/s", 4, 30),
    ("113733 KVP", "kV", 60, 120),
    ("113734 X-Ray Tube Current", "mA", 20, 250),
    ("113824 Exposure Time", "ms", 20, 900),
    ("113793 Pulse Width", "ms", 3, 13),
    ("113736 Exposure", "uA.s", 1000, 90000),
    ("113766 Focal Spot Size", "mm", 0.3, 1),
    ("113750 Distance Source to Detector", "mm", 900, 1200),
    ("113748 Distance Source to Isocenter", "mm", 750, 800),
    ("113751 Table Longitudinal Position", "mm", -200, 200),
    ("113752 Table Lateral Position", "mm", 600, 1200),
    ("113753 Table Height Position", "mm", 100, 300),
)


def dose_report(events: int = 440, attributes: Mapping[str, Any] | None = None) -> bytes:
    """Return the dose report of a long fluoroscopy (TID 10001), with `attributes` applied to it.

    The default number of irradiation events gives 3 MB. Every event has its own UID, time and
    measurements, so that a cache helps no more than it does with a real report. The `attributes`
    must have lower tags than the Content Sequence.
    """
    rng = random.Random()
    header = _patient_and_equipment("SR", uid.XRayRadiationDoseSRStorage) | {
        "ReferencedPerformedProcedureStepSequence": [],
        "ValueType": "CONTAINER",
        "ConceptNameCodeSequence": _concept("113701 X-Ray Radiation Dose Report"),
        "ContinuityOfContent": "SEPARATE",
        "PerformedProcedureCodeSequence": [],
        "CompletionFlag": "COMPLETE",
        "VerificationFlag": "UNVERIFIED",
        "ContentTemplateSequence": [{"MappingResource": "DCMR", "TemplateIdentifier": "10001"}],
        **(attributes or {}),
    }
    doses = [rng.uniform(1e-5, 2e-3) for _ in range(events)]
    intent = _code("SCT:363703001 Has Intent", "SCT:261004008 Diagnostic Intent", by=_MODIFIER)
    study = _item("UIDREF", "110180 Study Instance UID", by=_PROPERTY)
    study["UID"] = header["StudyInstanceUID"]
    content = [
        _code("121058 Procedure reported", "113704 Projection X-Ray", intent, by=_MODIFIER),
        _code("121005 Observer Type", "121007 Device", by=_CONTEXT),
        _item("UIDREF", "121012 Device Observer UID", by=_CONTEXT, UID=_DEVICE_UID),
        _code("113705 Scope of Accumulation", "113014 Study", study, by=_CONTEXT),
        _accumulated_dose(sum(doses), events),
        *(_irradiation_event(number, dose, rng) for number, dose in enumerate(doses)),
        _code("113854 Source of Dose Information", "113856 Automated Data Collection"),
    ]
    return encode(dataset(header)) + _encoded({"ContentSequence": content})


def tomosynthesis(
    frames: int = 46,
    attributes: Mapping[str, Any] | None = None,
    *,
    transfer_syntax: str = uid.ExplicitVRLittleEndian,
) -> bytes:
    """Return a breast tomosynthesis image, with `attributes` applied to it.

    The default number of frames gives 120 MB. The pixels depend only on the number of frames.
    """
    image_type = ["ORIGINAL", "PRIMARY", "TOMOSYNTHESIS", "NONE"]
    volume = {
        "PixelPresentation": "MONOCHROME",
        "VolumetricProperties": "VOLUME",
        "VolumeBasedCalculationTechnique": "TOMOSYNTHESIS",
    }
    breast = _concept("SCT:76752008 Breast")
    shared = {
        "FrameAnatomySequence": [{"AnatomicRegionSequence": breast, "FrameLaterality": "L"}],
        "PlaneOrientationSequence": [{"ImageOrientationPatient": [0, -1, 0, 1, 0, 0]}],
        "PixelMeasuresSequence": [{"SliceThickness": "1", "PixelSpacing": ["0.14", "0.14"]}],
        "FrameVOILUTSequence": [{"WindowCenter": "32768", "WindowWidth": "65536"}],
        "PixelValueTransformationSequence": [
            {"RescaleIntercept": "0", "RescaleSlope": "1", "RescaleType": "US"}
        ],
    }
    acquisition = {
        "FrameAcquisitionDateTime": f"{_START:%Y%m%d%H%M%S}",
        "FrameReferenceDateTime": f"{_START:%Y%m%d%H%M%S}",
        "FrameAcquisitionDuration": 3700.0,
    }
    per_frame = [
        {
            "XRay3DFrameTypeSequence": [{"FrameType": image_type, **volume}],
            "FrameContentSequence": [acquisition],
            "PlanePositionSequence": [{"ImagePositionPatient": [0, 0, number]}],
        }
        for number in range(frames)
    ]
    view = code("399162004", "SCT", "cranio-caudal")
    rng = random.Random(0)
    pixels = b"".join(rng.randbytes(2 * _ROWS * _COLUMNS) for _ in range(frames))
    image = _patient_and_equipment("MG", uid.BreastTomosynthesisImageStorage) | {
        "ImageType": image_type,
        **volume,
        "BodyPartExamined": "BREAST",
        "ContentQualification": "PRODUCT",
        "FrameOfReferenceUID": uid.generate_uid(None),
        "PositionReferenceIndicator": "",
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "NumberOfFrames": frames,
        "Rows": _ROWS,
        "Columns": _COLUMNS,
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
        "BurnedInAnnotation": "NO",
        "BreastImplantPresent": "NO",
        "LossyImageCompression": "00",
        "AcquisitionContextSequence": [],
        "ViewCodeSequence": [{**view, "ViewModifierCodeSequence": []}],
        "PresentationLUTShape": "IDENTITY",
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": per_frame,
        "PixelData": ("OW", pixels),
        **(attributes or {}),
    }
    return encode(dataset(image), transfer_syntax)


def _patient_and_equipment(modality: str, sop_class: str) -> _Attributes:
    return {
        "SOPClassUID": sop_class,
        "SOPInstanceUID": uid.generate_uid(None),
        "StudyDate": f"{_START:%Y%m%d}",
        "ContentDate": f"{_START:%Y%m%d}",
        "StudyTime": f"{_START:%H%M%S}",
        "ContentTime": f"{_START:%H%M%S}",
        "AccessionNumber": "",
        "Modality": modality,
        "Manufacturer": "ACME",
        "ReferringPhysicianName": "",
        "StationName": f"{modality}1",
        "ManufacturerModelName": "X-Ray 3000",
        "PatientName": "Phantom^Acrylic",
        "PatientID": "PHANTOM-2",
        "PatientBirthDate": "",
        "PatientSex": "",
        "DeviceSerialNumber": "1001",
        "SoftwareVersions": "1.0",
        "StudyInstanceUID": uid.generate_uid(None),
        "SeriesInstanceUID": uid.generate_uid(None),
        "StudyID": "",
        "SeriesNumber": "1",
        "InstanceNumber": "1",
    }


def _accumulated_dose(dose: float, events: int) -> _Attributes:
    return _container(
        "113702 Accumulated X-Ray Dose Data",
        _code("113764 Acquisition Plane", "113622 Single Plane", by=_MODIFIER),
        _number("113722 Dose Area Product Total", dose / 50, "Gy.m2"),
        _number("113725 Dose (RP) Total", dose, "Gy"),
        _number("113726 Fluoro Dose Area Product Total", dose / 50, "Gy.m2"),
        _number("113728 Fluoro Dose (RP) Total", dose, "Gy"),
        _number("113730 Total Fluoro Time", 4 * events, "s"),
        _number("113727 Acquisition Dose Area Product Total", 0, "Gy.m2"),
        _number("113729 Acquisition Dose (RP) Total", 0, "Gy"),
        _number("113855 Total Acquisition Time", 0, "s"),
        _code("113780 Reference Point Definition", "113860 15cm from Isocenter toward Source"),
    )


def _irradiation_event(number: int, dose: float, rng: random.Random) -> _Attributes:
    started = _START + datetime.timedelta(seconds=15 * number + rng.randrange(10))
    thickness = rng.choice((0.1, 0.2, 0.3, 0.6, 0.9))
    return _container(
        "113706 Irradiation Event X-Ray Data",
        _code("113764 Acquisition Plane", "113622 Single Plane", by=_MODIFIER),
        _item("UIDREF", "113769 Irradiation Event UID", UID=uid.generate_uid(None)),
        _item("DATETIME", "111526 DateTime Started", DateTime=f"{started:%Y%m%d%H%M%S}"),
        _code("113721 Irradiation Event Type", "SCT:44491008 Fluoroscopy"),
        _item("TEXT", "125203 Acquisition Protocol", TextValue=f"Fluoro {rng.randrange(1, 6)}"),
        _code("123014 Target Region", "SCT:816094009 Chest"),
        _item("TEXT", "121106 Comment", TextValue=f"Patient thickness {rng.uniform(150, 350)} mm"),
        _number("122130 Dose Area Product", dose / 50, "Gy.m2"),
        _number("113738 Dose (RP)", dose, "Gy"),
        _code("113780 Reference Point Definition", "113860 15cm from Isocenter toward Source"),
        _code("113732 Fluoro Mode", "113631 Pulsed"),
        _number("113768 Number of Pulses", rng.randrange(2, 200), "1"),
        *(_number(name, rng.uniform(low, high), unit) for name, unit, low, high in _MEASUREMENTS),
        _container(
            "113771 X-Ray Filters",
            _code("113772 X-Ray Filter Type", "113650 Strip filter"),
            _code("113757 X-Ray Filter Material", "SCT:66925006 Copper"),
            _number("113758 X-Ray Filter Thickness Minimum", thickness, "mm"),
            _number("113773 X-Ray Filter Thickness Maximum", thickness, "mm"),
        ),
        _code(
            "113876 Device Role in Procedure",
            "113859 Irradiating Device",
            _item("TEXT", "113878 Device Manufacturer", by=_PROPERTY, TextValue="ACME"),
            _item("TEXT", "113879 Device Model Name", by=_PROPERTY, TextValue="X-Ray 3000"),
            _item("TEXT", "113880 Device Serial Number", by=_PROPERTY, TextValue="1001"),
            _item("UIDREF", "121012 Device Observer UID", by=_PROPERTY, UID=_DEVICE_UID),
        ),
    )


def _concept(text: str) -> list[dict[str, str]]:
    """Return a code sequence from a text such as "113733 KVP" or "SCT:66925006 Copper"."""
    identifier, _, meaning = text.partition(" ")
    scheme, _, value = identifier.rpartition(":")
    return [code(value, scheme or "DCM", meaning)]


def _item(
    value_type: str, name: str, *children: _Attributes, by: str = "CONTAINS", **values: Any
) -> _Attributes:
    """Return a content item that has the relationship `by` to its parent."""
    return {
        "RelationshipType": by,
        "ValueType": value_type,
        "ConceptNameCodeSequence": _concept(name),
        **values,
        **({"ContentSequence": list(children)} if children else {}),
    }


def _container(name: str, *children: _Attributes) -> _Attributes:
    return _item("CONTAINER", name, *children, ContinuityOfContent="SEPARATE")


def _code(name: str, value: str, *children: _Attributes, by: str = "CONTAINS") -> _Attributes:
    return _item("CODE", name, *children, by=by, ConceptCodeSequence=_concept(value))


def _number(name: str, value: float, unit: str) -> _Attributes:
    units = [code(unit, "UCUM", "no units" if unit == "1" else unit)]
    measured = {"MeasurementUnitsCodeSequence": units, "NumericValue": f"{value:.6g}"}
    return _item("NUM", name, MeasuredValueSequence=[measured])


def _encoded(attributes: _Attributes) -> bytes:
    """Return sequences and short texts in Explicit VR Little Endian.

    pydicom would need many seconds for the content tree of a large report.
    """
    parts = []
    for tag, value in sorted((tag_for_keyword(k) or 0, v) for k, v in attributes.items()):
        vr = dictionary_VR(tag)
        if vr == "SQ":
            items = map(_encoded, value)
            raw = b"".join(struct.pack("<HHI", 0xFFFE, 0xE000, len(item)) + item for item in items)
        else:
            raw = value.encode() + (b"\0" if vr == "UI" else b" ") * (len(value) % 2)
        form = "<HH2sxxI" if vr in ("SQ", "UT") else "<HH2sH"
        parts.append(struct.pack(form, tag >> 16, tag & 0xFFFF, vr.encode(), len(raw)) + raw)
    return b"".join(parts)
