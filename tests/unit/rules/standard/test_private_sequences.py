"""These tests show that caching the elements of a private sequence hides no fault."""

import pytest
from pydicom import uid

from tests.support.verdicts import findings
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def private_sequence(*items):
    return {0x00090010: ("LO", "ACME"), 0x00091001: ("SQ", list(items))}


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_a_repeated_fault_is_found_each_time(syntax):
    valid, faulty = {"KVP": b"1.5 "}, {"KVP": b"1,5 "}
    data = image(private_sequence(valid, faulty, valid, faulty), transfer_syntax=syntax)
    for _ in range(2):
        assert [f.path for f in findings(data, "value")] == ["(0009,1001)[1].KVP"]
        assert [f.count for f in findings(data, "value")] == [2]


def test_text_that_passed_without_a_character_set_is_still_checked_with_one():
    text = {"StationName": "é".encode() * 20}
    utf8 = {"SpecificCharacterSet": "ISO_IR 192"}
    assert findings(image(utf8 | private_sequence(text)), "value") == []
    assert [f.rule for f in findings(image(utf8 | text), "value")] == ["value-too-long"]
