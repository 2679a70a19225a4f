"""This module sends an object to Orthanc in every possible way, and reads it back.

Each function in `SENDERS` returns whether the sender was told "success".
"""

import io
import os
import subprocess
import tempfile
from pathlib import Path

import pydicom

from tools import modality
from tools.runtime.programs import dcmtk


def stow(orthanc, *files):
    part = b"--BOUNDARY\r\nContent-Type: application/dicom\r\n\r\n"
    body = b"".join(part + file + b"\r\n" for file in files) + b"--BOUNDARY--\r\n"
    kind = 'multipart/related; type="application/dicom"; boundary=BOUNDARY'
    headers = {"Content-Type": kind, "Accept": "application/dicom+json"}
    return orthanc.post("/dicom-web/studies", body, headers=headers)


def storescu(orthanc, files, *options):
    """Send the files with DCMTK's storescu, and return its output."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(number)) for number in range(len(files))]
        for path, file in zip(paths, files, strict=True):
            path.write_bytes(file)
        command = [dcmtk("storescu"), "-d", "--no-halt", "-R", *options, "-aec", orthanc.aet]
        command += ["127.0.0.1", str(orthanc.dicom_port), *paths]
        done = subprocess.run(
            command, capture_output=True, timeout=200, env=os.environ | {"TCP_NODELAY": "1"}
        )
    return (done.stdout + done.stderr).decode(errors="replace")


def by_pynetdicom(orthanc, file):
    return modality.store(orthanc.dicom_port, [file]) == [0]


def by_dcmtk(orthanc, file):
    return "0x0000: Success" in storescu(orthanc, [file])


def by_rest(orthanc, file):
    return orthanc.post("/instances", file).status_code == 200


def by_stow(orthanc, file):
    return stow(orthanc, file).status_code == 200


SENDERS = (by_pynetdicom, by_dcmtk, by_rest, by_stow)


def uid_of(file):
    return modality.reference(file)[1]


def instance_id(orthanc, file):
    """Return Orthanc's id for the file's SOP Instance, or None if it is not stored."""
    found = orthanc.post("/tools/lookup", uid_of(file)).json()
    return found[0]["ID"] if found else None


def stored_bytes(orthanc, file):
    return orthanc.get(f"/instances/{instance_id(orthanc, file)}/file").content


def stored_dataset(orthanc, file):
    return pydicom.dcmread(io.BytesIO(stored_bytes(orthanc, file)))


def findings(orthanc, file):
    """Return a mapping from each rule that a stored file breaks to whether it was repaired."""
    answer = orthanc.get(f"/conformance/instances/{instance_id(orthanc, file)}").json()
    return {finding["Rule"]: finding["Fixed"] for finding in answer["Findings"]}


def quarantined(orthanc, file):
    """Return the quarantine's entries for the file's SOP Instance."""
    uid = uid_of(file)
    return [e for e in orthanc.get("/conformance/quarantine").json() if e["SopInstanceUid"] == uid]
