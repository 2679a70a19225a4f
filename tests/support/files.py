"""This module lists DICOM files that other software has written."""

from pathlib import Path

import pydicom


def pydicom_files():
    data = Path(pydicom.__file__).parent / "data"
    return sorted([*data.glob("test_files/*.dcm"), *data.glob("charset_files/*.dcm")])


def sample_files(samples):
    return sorted(samples.glob("*/*.dcm"))
