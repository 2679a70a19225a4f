"""These scenes store four images, and then ask for Storage Commitment.

The request names one image twice, and one image that was refused.
"""

import io

import pydicom

from tools.demo.narration import call, download, heading, instance_id, print_findings, print_line
from tools.modality import CommitmentRequester, reference, store
from tools.objects import code, image
from tools.runtime.server import Server

_REASONS = {
    0x0000: "committed",
    0x0110: "failed with 0x0110 (processing failure)",
    0x0112: "failed with 0x0112 (no such instance)",
}


def play(orthanc: Server, requester: CommitmentRequester) -> None:
    """Run the scenes 1 to 5."""
    lesions = {
        "ValueType": "NUMERIC",
        "ConceptNameCodeSequence": [code("246206008", "SCT", "Number of lesions")],
        "NumericValue": "5",
        "MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")],
    }
    intervention = {"InterventionStatus": "POST", "TherapyDescription": "STENT"}
    files = {
        "An image with no fault": image(),
        "An image with the retired Therapy Description (CP-159)": image(
            {"InterventionSequence": [intervention]}
        ),
        'An image whose unit has the meaning "1", so that 5 reads as 51 (CP-323)': image(
            {"AcquisitionContextSequence": [lesions]}
        ),
        "An image that declares UTF-8 together with another character set (CP-252)": image(
            {"SpecificCharacterSet": ["ISO_IR 192", "ISO_IR 100"]}
        ),
    }
    for number, (title, file) in enumerate(files.items(), 1):
        heading(f"{number}. {title}")
        (status,) = store(orthanc.dicom_port, [file], requester.ae_title)
        print_line("C-STORE", "no answer" if status is None else f"status 0x{status:04X}")
        _print_outcome(orthanc, file)

    heading("5. Storage Commitment for images 1, 2, 2 again and 4 (CP-336)")
    references = [reference(file) for file in files.values()]
    numbers = {uid: number for number, (_, uid) in enumerate(references, 1)}
    report = requester.request(orthanc.dicom_port, [references[n] for n in (0, 1, 1, 3)])
    for uid, reason in report:
        print_line(f"image {numbers[uid]}", _REASONS.get(reason, f"failed with 0x{reason:04X}"))


def _print_outcome(orthanc: Server, file: bytes) -> None:
    sent = pydicom.dcmread(io.BytesIO(file))
    if id := instance_id(orthanc, sent.SOPInstanceUID):
        stored = pydicom.dcmread(io.BytesIO(download(orthanc, f"/instances/{id}/file")))
        pixels = "same" if stored.PixelData == sent.PixelData else "CHANGED"
        recorded = len(stored.get("OriginalAttributesSequence", []))
        changed = f"{pixels} pixel data, {recorded} item in its Original Attributes Sequence"
        print_line("stored", "as it was sent" if stored == sent else f"with the {changed}")
        print_findings(call(orthanc, f"/conformance/instances/{id}")["Findings"])
        return
    print_line("not stored", "the status tells the sender to keep its copy")
    for entry in call(orthanc, "/conformance/quarantine"):
        if entry["SopInstanceUid"] == sent.SOPInstanceUID:
            print_line("quarantine", f"{entry['Size']} bytes from {entry['Sender']['CallingAet']}")
            print_findings(entry["Findings"])
