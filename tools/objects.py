"""This module builds DICOM files from mappings, for the demo, the benchmarks and the tests."""

import io
import uuid
from collections.abc import Mapping
from typing import Any

import pydicom
from pydicom import uid
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.tag import Tag


def dataset(attributes: Mapping[Any, Any], *, delimited: bool = False) -> Dataset:
    """Build a data set from a mapping whose keys are keywords or tags.

    A list of mappings is a sequence, and a tuple is (VR, value). Values are not validated, and
    bytes are written as they are. With `delimited`, sequences and items have undefined length.
    """
    result = Dataset()
    for key, value in attributes.items():
        tag = Tag(key)
        vr, value = value if isinstance(value, tuple) else (dictionary_VR(tag)[:2], value)
        if vr == "SQ":
            value = [dataset(item, delimited=delimited) for item in value]
            for item in value:
                item.is_undefined_length_sequence_item = delimited
        unparsed = vr in ("DS", "IS") and isinstance(value, bytes)
        element = DataElement(
            tag,
            vr,
            value.decode("latin-1") if unparsed else value,
            already_converted=unparsed,
            validation_mode=pydicom.config.IGNORE,
        )
        element.is_undefined_length = delimited and vr == "SQ"
        result.add(element)
    return result


def _fresh_uid() -> str:
    """Return a new UID of a fixed length, so that similar slices always hit the
    inspection cache.
    """
    return f"2.25.{10**38 + (uuid.uuid4().int >> 2)}"


def encode(data: Dataset, transfer_syntax: str = uid.ExplicitVRLittleEndian) -> bytes:
    """Return the data set as a DICOM file."""
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.UID(transfer_syntax)
    file = io.BytesIO()
    pydicom.dcmwrite(file, data, enforce_file_format=True)
    return file.getvalue()


def image(
    attributes: Mapping[Any, Any] | None = None,
    *,
    size: int = 8,
    transfer_syntax: str = uid.ExplicitVRLittleEndian,
    delimited: bool = False,
) -> bytes:
    """Return a CT image that breaks no rule and has new UIDs, with `attributes` applied to it.

    The value None removes an attribute.
    """
    usual = {
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "SOPClassUID": uid.CTImageStorage,
        "SOPInstanceUID": _fresh_uid(),
        "StudyDate": "20270105",
        "StudyTime": "",
        "AccessionNumber": "",
        "Modality": "CT",
        "Manufacturer": "ACME",
        "ReferringPhysicianName": "",
        "StationName": "CT1",
        "ManufacturerModelName": "Spiral 64",
        "PatientName": "Phantom^Water",
        "PatientID": "PHANTOM-1",
        "PatientBirthDate": "",
        "PatientSex": "",
        "BodyPartExamined": "CHEST",
        "SliceThickness": "",
        "KVP": "",
        "PatientPosition": "HFS",
        "StudyInstanceUID": _fresh_uid(),
        "SeriesInstanceUID": _fresh_uid(),
        "StudyID": "",
        "SeriesNumber": "",
        "AcquisitionNumber": "",
        "InstanceNumber": "",
        "ImagePositionPatient": ["0", "0", "0"],
        "ImageOrientationPatient": ["1", "0", "0", "0", "1", "0"],
        "FrameOfReferenceUID": "2.25.81450123620197416311650482915530812",
        "PositionReferenceIndicator": "",
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "Rows": size,
        "Columns": size,
        "PixelSpacing": ["0.5", "0.5"],
        "BitsAllocated": 16,
        "BitsStored": 12,
        "HighBit": 11,
        "PixelRepresentation": 0,
        "RescaleIntercept": "-1024",
        "RescaleSlope": "1",
        "PixelData": ("OW", (bytes(range(16)) * size * size)[: 2 * size * size]),
    }
    merged = {key: v for key, v in {**usual, **(attributes or {})}.items() if v is not None}
    return encode(dataset(merged, delimited=delimited), transfer_syntax)


def code(value: str, scheme: str, meaning: str) -> dict[str, str]:
    """Return an item of a code sequence."""
    return {"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}
