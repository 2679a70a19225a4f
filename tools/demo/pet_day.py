"""These scenes follow a PET exam from the RIS's order to Storage Commitment.

In one of the two series, the dose is mistyped.
"""

import datetime
import json
import socket
import time
from collections.abc import Iterator, Sequence
from typing import Any

from pydicom import uid
from pydicom.dataset import Dataset
from pynetdicom import AE

from tools.demo.narration import call, download, heading, instance_id, print_findings, print_line
from tools.demo.ris import MPPS, Ris, frame, read_frame
from tools.modality import CommitmentRequester, associate, reference, store
from tools.objects import code, dataset, image
from tools.runtime.server import Server

_WORKLIST = uid.UID("1.2.840.10008.5.1.4.31")
_MPPS = uid.UID(MPPS)
_ACCESSION = "PET-0042"
_PET_IMAGE = {
    "SpecificCharacterSet": "ISO_IR 192",
    "SOPClassUID": "1.2.840.10008.5.1.4.1.1.128",
    "Modality": "PT",
    "StationName": "PET1",
    "ManufacturerModelName": "Ring 5",
    "ImageType": ["ORIGINAL", "PRIMARY"],
    "SeriesTime": "093000",
    "AcquisitionTime": "093000",
    "SeriesType": ["WHOLE BODY", "IMAGE"],
    "Units": "BQML",
    "CountsSource": "EMISSION",
    "CorrectedImage": ["DECY", "ATTN"],
    "DecayCorrection": "START",
    "DecayFactor": "1",
    "CollimatorType": "NONE",
    "NumberOfSlices": 1,
    "ImageIndex": 1,
    "FrameReferenceTime": "0",
    "ActualFrameDuration": "120000",
    "RescaleIntercept": "0",
    "BitsStored": 16,
    "HighBit": 15,
    "PatientPosition": None,
    "PatientOrientationCodeSequence": [],
    "PatientGantryRelationshipCodeSequence": [],
}


def play(orthanc: Server, requester: CommitmentRequester, ris: Ris) -> None:
    """Run the scenes 6 to 9."""
    today = f"{datetime.date.today():%Y%m%d}"
    scanner = AE(requester.ae_title)
    scanner.add_requested_context(_WORKLIST)
    scanner.add_requested_context(_MPPS)

    heading("6. The RIS orders an FDG PET in HL7, and the hot lab enters what it injected (CP-326)")
    print_line("HL7", _send_order(orthanc.hl7_port, today))
    measured = {"TotalDose": "351 MBq", "StartDateTime": f"{today}083000"}
    entry = {"AccessionNumber": _ACCESSION, "Radiopharmaceutical": measured}
    answer = call(orthanc, "/conformance/worklist/hot-lab", json.dumps(entry).encode())
    print_line("hot lab", f"351 MBq at 08:30, added to {len(answer['Items'])} step")

    heading("7. The scanner queries the worklist on Orthanc's usual DICOM port")
    (order,) = _query(scanner, orthanc.dicom_port)
    step = order.ScheduledProcedureStepSequence[0]
    print_line("patient", f"{order.PatientName}, {order.PatientWeight} kg")
    for line in _context(step.ScheduledProtocolCodeSequence[0].ProtocolContextSequence):
        print_line("context", line)

    heading("8. The scanner starts the step (MPPS), and sends two series")
    step_uid = uid.generate_uid()
    association = associate(scanner, orthanc.mpps_port)
    status, _ = association.send_n_create(_started(order, today), _MPPS, step_uid)
    print_line("N-CREATE", f"status 0x{status.Status:04X}; the order is {_state(orthanc)}")
    ris.print_received()
    files = [_send_series(orthanc, requester.ae_title, order, today, d) for d in (351, 3510)]

    heading("9. The scanner completes the step, and asks for Storage Commitment")
    status, _ = association.send_n_set(_completed(today), _MPPS, step_uid)
    association.release()
    print_line("N-SET", f"status 0x{status.Status:04X}; the order is {_state(orthanc)}")
    ris.print_received()
    print_line("worklist", f"{len(_query(scanner, orthanc.dicom_port))} steps left")
    report = requester.request(orthanc.dicom_port, [reference(file) for file in files])
    print_line("commitment", f"{sum(not reason for _, reason in report)} of {len(files)} committed")


def _send_order(port: int, today: str) -> str:
    procedure = "PETWB^PET whole body^99RIS"
    segments = [
        f"MSH|^~\\&|RIS|DEMO|ORTHANC|DEMO|{today}070000||ORM^O01|1|P|2.5.1||||||UNICODE UTF-8",
        "PID|||PHANTOM-2||Phantom^Zoë",
        f"ORC|NW|42|42||||^^^{today}093000",
        f"OBR||||{procedure}{'|' * 14}{_ACCESSION}|R42|S42||||PT",
        "OBX|1|CE|349358000^Radiopharmaceutical agent^SCT|1|35321007^Fluorodeoxyglucose^SCT",
        "OBX|2|NM|123006^Radionuclide Total Dose^DCM|1|370|MBq",
        "OBX|3|NM|29463-7^Body Weight^LN||70|kg",
    ]
    with socket.create_connection(("127.0.0.1", port), timeout=60) as link:
        link.sendall(frame(segments))
        return "370 MBq ordered; the answer is " + " ".join(read_frame(link)[1:])


def _query(scanner: AE, port: int) -> list[Dataset]:
    step = {"Modality": "PT", "ScheduledProcedureStepID": "", "ScheduledProtocolCodeSequence": []}
    wanted = ("PatientName", "PatientID", "PatientWeight", "AccessionNumber", "StudyInstanceUID")
    query = dataset({**dict.fromkeys(wanted), "ScheduledProcedureStepSequence": [step]})
    association = associate(scanner, port)
    answers = [answer for _, answer in association.send_c_find(query, _WORKLIST) if answer]
    association.release()
    return answers


def _context(items: Sequence[Dataset]) -> Iterator[str]:
    for item in items:
        value: Any = item.get("DateTime") or item.get("UID")
        if item.ValueType == "CODE":
            value = item.ConceptCodeSequence[0].CodeMeaning
        elif item.ValueType == "NUMERIC":
            value = f"{item.NumericValue} {item.MeasurementUnitsCodeSequence[0].CodeValue}"
        yield f"{item.ConceptNameCodeSequence[0].CodeMeaning}: {value}"
        yield from _context(item.get("ContentItemModifierSequence", []))


def _state(orthanc: Server) -> str:
    return str(call(orthanc, f"/conformance/worklist?accession={_ACCESSION}")["Items"][0]["State"])


def _started(order: Dataset, today: str) -> Dataset:
    scheduled = {
        "StudyInstanceUID": order.StudyInstanceUID,
        "ScheduledProcedureStepID": order.ScheduledProcedureStepSequence[
            0
        ].ScheduledProcedureStepID,
    }
    return dataset(
        {
            "ScheduledStepAttributesSequence": [scheduled],
            "Modality": "PT",
            "PerformedProcedureStepID": "1",
            "PerformedStationAETitle": "DEMO",
            "PerformedProcedureStepStatus": "IN PROGRESS",
            "PerformedProcedureStepStartDate": today,
            "PerformedProcedureStepStartTime": "093000",
            "PerformedProcedureStepEndDate": "",
            "PerformedProcedureStepEndTime": "",
            "PerformedSeriesSequence": [],
        }
    )


def _completed(today: str) -> Dataset:
    series = {"SeriesInstanceUID": uid.generate_uid(), "ProtocolName": "FDG whole body"}
    return dataset(
        {
            "PerformedProcedureStepStatus": "COMPLETED",
            "PerformedProcedureStepEndDate": today,
            "PerformedProcedureStepEndTime": "095000",
            "PerformedSeriesSequence": [series],
        }
    )


def _send_series(orthanc: Server, ae_title: str, order: Dataset, today: str, mbq: int) -> bytes:
    injection = {
        "RadionuclideTotalDose": f"{mbq}000000",
        "RadiopharmaceuticalStartDateTime": f"{today}083000",
        "RadionuclideCodeSequence": [code("77004003", "SCT", "^18^Fluorine")],
        "RadionuclideHalfLife": "6586.2",
    }
    identifiers = [
        "PatientName",
        "PatientID",
        "PatientWeight",
        "AccessionNumber",
        "StudyInstanceUID",
    ]
    file = image(
        {keyword: order.get(keyword) for keyword in identifiers}
        | _PET_IMAGE
        | {"SeriesDate": today, "AcquisitionDate": today}
        | {"RadiopharmaceuticalInformationSequence": [injection]}
    )
    checked = _dose_checks(orthanc)
    store(orthanc.dicom_port, [file], ae_title)
    print_line("series", f"with the dose typed as {mbq} MBq")
    # The comparison runs after the store, in the background.
    deadline = time.monotonic() + 60
    while _dose_checks(orthanc) == checked and time.monotonic() < deadline:
        time.sleep(0.05)
    id = instance_id(orthanc, reference(file)[1])
    print_findings(call(orthanc, f"/conformance/instances/{id}")["Findings"])
    return file


def _dose_checks(orthanc: Server) -> list[bytes]:
    return [
        line
        for line in download(orthanc, "/conformance/metrics").splitlines()
        if b"dose_checks" in line
    ]
