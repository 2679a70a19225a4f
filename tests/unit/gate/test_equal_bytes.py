"""These tests check the comparison of large objects in small steps."""

import io

import pytest
from pydicom import uid

from orthanc_conformance.engine.differences import differences
from orthanc_conformance.quarantine.equal_bytes import has_same_data_set, without_equal_pixels
from tools.objects import image

SAME = {f"{level}InstanceUID": f"2.25.{len(level)}" for level in ("Study", "Series", "SOP")}
FILE = image(SAME, size=512)


@pytest.mark.parametrize("other", [FILE[:-1] + b"\xff", FILE[:-2], FILE + b"\0\0", b"", b"junk"])
def test_other_bytes_never_match(other):
    for one, two in (FILE, other), (other, FILE):
        assert not has_same_data_set(io.BytesIO(one), two)
        assert without_equal_pixels(io.BytesIO(one), two) is None


def test_the_preamble_does_not_count_but_the_deadline_does():
    other = io.BytesIO(b"x" + FILE[1:])
    assert has_same_data_set(other, FILE)
    assert not has_same_data_set(other, FILE, deadline=0)


def test_the_other_differences_remain_without_the_pixels():
    other = image(SAME | {"PatientSex": "F"}, size=512, transfer_syntax=uid.ImplicitVRLittleEndian)
    pair = without_equal_pixels(io.BytesIO(other), FILE)
    assert max(map(len, pair)) < 2000
    assert differences(*pair, None) == differences(other, FILE, None) == {0x00100040}
