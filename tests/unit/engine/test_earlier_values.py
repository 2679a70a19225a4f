"""What is left to compare, and to keep, once our earlier values are taken into account."""

import pytest

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine.differences import differences
from orthanc_conformance.engine.earlier_values import before_repairs, scrub
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools.objects import code, image

POLICY = Policy(PolicySettings(coerce=("value-leading-space", "value-padding")), RuleCatalogue())
TRAIL = "OriginalAttributesSequence"
FAULTY = image({"PatientName": b" Doe^Jane "})

pytestmark = pytest.mark.filterwarnings("ignore:Invalid value")


def repaired(data):
    result = inspect(data, POLICY, coerce=True).repaired
    assert result
    return result


def changed(data, keyword, value):
    with ElementIndex(data) as index:
        return splice(index, [index.root.set(keyword, value)])


def compared(one, other):
    return differences(*before_repairs(one, other), lambda *_: None)


def test_an_object_with_two_repaired_values_in_one_sequence_is_known_again():
    item = code("1", "99X", "One") | {"CodeValue": b"1\0", "CodingSchemeDesignator": b"99X\0"}
    data = image({"ProcedureCodeSequence": [item]})
    assert compared(repaired(data), data) == set()


def test_a_corrected_name_shows_though_another_system_has_added_to_the_trail():
    stored = repaired(FAULTY)
    with ElementIndex(stored) as index:
        root = index.root
        foreign = root.syntax.item(root.syntax.element(TAGS["ModifyingSystem"], "LO", b"PACS"))
        edits = [root.set("PatientName", "Roe^Jane"), root.set(TRAIL, root.raw(TRAIL) + foreign)]
        corrected = splice(index, edits)
    assert compared(stored, corrected) == {TAGS["PatientName"]}


def test_a_corrected_name_shows_though_the_same_repair_was_made_at_another_time(monkeypatch):
    stored = repaired(FAULTY)
    monkeypatch.setattr("time.time", lambda: 1e9)
    assert compared(stored, repaired(FAULTY)) == set()
    corrected = changed(repaired(FAULTY), "PatientName", "Roe^Jane")
    assert compared(stored, corrected) == {TAGS["PatientName"]}


@pytest.mark.parametrize("selector", [b"", b"\x10\0"])
def test_a_copy_loses_an_earlier_value_that_does_not_say_where_it_was(selector):
    copy = changed(repaired(image({"PatientName": b"Doe^Jan\0"})), "PatientName", "Anonymous")
    with ElementIndex(copy) as index:
        (entry,) = index.hidden_items(index.root, TRAIL)
        (value,) = entry.items("NonconformingModifiedAttributesSequence")
        copy = splice(index, [value.set("SelectorAttribute", selector)])
    assert b"Doe^Jan" in copy
    assert b"Doe^Jan" not in scrub(copy, POLICY)[0]


def test_the_copy_of_a_copy_is_left_as_it_is():
    copy, tags = scrub(changed(repaired(FAULTY), "PatientName", "Anonymous"), POLICY)
    assert b"Doe^Jane" not in copy
    assert scrub(copy, POLICY) == (None, tags)
