"""Four images, and a commitment request that names one of them twice."""

import io

import pydicom

from tools.demo.telling import call, download, heading, instance_id, tell, tell_findings
from tools.modality import CommitmentRequester, reference, store
from tools.objects import code, image
from tools.runtime.server import Server

_REASONS = {
    0x0000: "committed",
    0x0110: "failed with 0x0110 (processing failure)",
    0x0112: "failed with 0x0112 (no such instance)",
}


def play(orthanc: Server, requester: CommitmentRequester) -> None:
    lesions = {
        "ValueType": "NUMERIC",
        "ConceptNameCodeSequence": [code("246206008", "SCT", "Number of lesions")],
        "NumericValue": "5",
        "MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")],
    }
    intervention = {"InterventionStatus": "POST", "TherapyDescription": "STENT"}
    files = {
        "A clean image": image(),
        "An image with the retired Therapy Description (CP-159)": image(
            {"InterventionSequence": [intervention]}
        ),
        'An image whose unit has the meaning "1", so that 5 reads as 51 (CP-323)': image(
            {"AcquisitionContextSequence": [lesions]}
        ),
        "An image that claims UTF-8 and another character set at once (CP-252)": image(
            {"SpecificCharacterSet": ["ISO_IR 192", "ISO_IR 100"]}
        ),
    }
    for number, (title, file) in enumerate(files.items(), 1):
        heading(f"{number}. {title}")
        (status,) = store(orthanc.dicom_port, [file], requester.ae_title)
        tell("C-STORE", "no answer" if status is None else f"status 0x{status:04X}")
        _tell_fate(orthanc, file)

    heading("5. Storage Commitment for images 1, 2, 2 again and 4 (CP-336)")
    references = [reference(file) for file in files.values()]
    numbers = {uid: number for number, (_, uid) in enumerate(references, 1)}
    report = requester.request(orthanc.dicom_port, [references[n] for n in (0, 1, 1, 3)])
    for uid, reason in report:
        tell(f"image {numbers[uid]}", _REASONS.get(reason, f"failed with 0x{reason:04X}"))


def _tell_fate(orthanc: Server, file: bytes) -> None:
    sent = pydicom.dcmread(io.BytesIO(file))
    if id := instance_id(orthanc, sent.SOPInstanceUID):
        stored = pydicom.dcmread(io.BytesIO(download(orthanc, f"/instances/{id}/file")))
        pixels = "same" if stored.PixelData == sent.PixelData else "CHANGED"
        trail = len(stored.get("OriginalAttributesSequence", []))
        changed = f"{pixels} pixel data, {trail} item in its Original Attributes Sequence"
        tell("stored", "as it was sent" if stored == sent else f"with the {changed}")
        tell_findings(call(orthanc, f"/conformance/instances/{id}")["Findings"])
        return
    tell("not stored", "the sender knows, and keeps its copy")
    for entry in call(orthanc, "/conformance/quarantine"):
        if entry["SopInstanceUid"] == sent.SOPInstanceUID:
            tell("quarantine", f"{entry['Size']} bytes from {entry['Sender']['CallingAet']}")
            tell_findings(entry["Findings"])
