import copy
import io

import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthanc_conformance import Fault, rule
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.finding import ValueChange
from tests.support import data_sets
from tests.support.data_sets import Style, even, header, tree
from tests.support.verdicts import NEWER_GROUPS, findings, inspected, repaired
from tools.objects import code, image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

THERAPY, DESCRIPTION, UNITS, MEANING = 0x00180039, 0x0018003A, 0x004008EA, 0x00080104
TRAIL, COERCED = 0x04000561, 0x00080015
UNITY = {"MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")]}
STENT = {"TherapyDescription": "STENT"}

_unity = tree(CodeValue=("SH", "1"), CodingSchemeDesignator=("SH", "UCUM"), CodeMeaning=("LO", "1"))
FAULTS = {
    THERAPY: st.just(("CS", even("STENT"))),
    UNITS: st.builds(lambda: ("SQ", [dict(_unity)])),
}


def mended(content):
    """What the repairs should make of a tree."""
    result = {}
    for tag, (vr, value) in content.items():
        if tag == THERAPY:
            result[DESCRIPTION] = ("ST", value)
        elif tag == UNITS:
            result[tag] = (vr, [value[0] | {MEANING: ("LO", b"no units")}])
        elif vr == "SQ" and tag != data_sets.PRIVATE_SEQUENCE:
            result[tag] = (vr, [mended(item) for item in value])
        else:
            result[tag] = (vr, value)
    return result


def without_trail(data):
    index = ElementIndex(data)
    return ElementIndex(splice(index, [index.root.remove(TRAIL), index.root.remove(COERCED)])).data


@given(data_sets.objects(FAULTS))
def test_a_repair_clears_its_finding_changes_nothing_else_and_is_not_repeated(example):
    style, content = example
    content[UNITS] = ("SQ", [dict(_unity)])
    result = inspected(style.file(content), "all")
    assert all(finding.fixed for finding in result.findings)
    assert without_trail(result.repaired) == ElementIndex(style.file(mended(content))).data
    again = inspected(result.repaired, "all")
    assert (again.findings, again.repaired) == ([], None)


@given(data_sets.objects(FAULTS))
def test_the_trail_holds_all_that_is_needed_to_undo_a_repair(example):
    style, content = example
    content[THERAPY] = ("CS", even("STENT"))
    data = style.file(content)
    before, after = ElementIndex(data), ElementIndex(inspected(data, "all").repaired)
    (entry,) = after.hidden_items(after.root, TRAIL)
    (earlier,) = entry.items("ModifiedAttributesSequence")
    for tag in before.root.elements:
        if tag & 0xFFFF:
            assert (earlier if tag in earlier else after.root).raw(tag) == before.root.raw(tag)


@pytest.mark.parametrize("syntax", data_sets.SYNTAXES)
def test_the_trail_is_as_the_standard_asks(syntax):
    fixed = repaired(image(STENT | {"ContentSequence": [UNITY]}, transfer_syntax=syntax))
    (entry,) = fixed.OriginalAttributesSequence
    assert fixed.file_meta.TransferSyntaxUID == syntax
    assert entry.ReasonForTheAttributeModification == "CORRECT"
    assert entry.ModifyingSystem.startswith("orthanc-conformance ")
    assert entry.SourceOfPreviousValues == ""
    assert entry.AttributeModificationDateTime == fixed.InstanceCoercionDateTime
    assert "NonconformingModifiedAttributesSequence" not in entry
    (earlier,) = entry.ModifiedAttributesSequence
    assert (earlier.TherapyDescription, earlier.InterventionDescription) == ("STENT", "")
    assert earlier.ContentSequence[0].MeasurementUnitsCodeSequence[0].CodeMeaning == "1"
    assert len(earlier) == 3


@pytest.mark.parametrize("syntax", data_sets.SYNTAXES)
def test_a_value_that_broke_its_vr_is_recorded_as_bytes(syntax):
    items = [{"InterventionStatus": "PRE"}, {"InterventionStatus": "post"}]
    fixed = repaired(image({"InterventionSequence": items}, transfer_syntax=syntax))
    (entry,) = fixed.OriginalAttributesSequence
    earlier = entry.ModifiedAttributesSequence[0].InterventionSequence
    assert [item.InterventionStatus for item in earlier] == ["PRE", ""]
    (value,) = entry.NonconformingModifiedAttributesSequence
    assert (value.SelectorAttribute, value.NonconformingDataElementValue) == (0x00180038, b"post")
    assert (value.SelectorSequencePointer, value.SelectorSequencePointerItems) == (0x00180036, 2)


@pytest.mark.parametrize("delimited", [False, True])
def test_earlier_items_of_the_trail_stay_and_are_not_checked(delimited):
    older = {"ModifyingSystem": "Router", "ModifiedAttributesSequence": [copy.deepcopy(STENT)]}
    source = image(UNITY | {"OriginalAttributesSequence": [older]}, delimited=delimited)
    first, second = repaired(source).OriginalAttributesSequence
    assert first == pydicom.dcmread(io.BytesIO(source)).OriginalAttributesSequence[0]
    assert "MeasurementUnitsCodeSequence" in second.ModifiedAttributesSequence[0]


def test_an_earlier_coercion_time_is_recorded_too():
    fixed = repaired(STENT | {"InstanceCoercionDateTime": "20200101"})
    earlier = fixed.OriginalAttributesSequence[0].ModifiedAttributesSequence[0]
    assert earlier.InstanceCoercionDateTime == "20200101" != fixed.InstanceCoercionDateTime


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (STENT | {"DigitalSignaturesSequence": [{"MACIDNumber": 1}]}, "digitally signed"),
        (STENT | {"ContentSequence": [{"DigitalSignaturesSequence": []}]}, "digitally signed"),
        (image(STENT) + header(0x00080060, "CS", 2) + b"MR", "an element twice"),
        (
            Style(unknown=(True,)).file(
                tree(TherapyDescription=("CS", "X"), OriginalAttributesSequence=[{}])
            ),
            "encoded as UN",
        ),
    ],
    ids=["signed", "signed item", "repeated tag", "UN trail"],
)
def test_an_object_that_must_not_change_says_why(source, reason):
    result = inspected(source, "all")
    assert result.repaired is None
    assert not result.findings[0].fixed
    assert reason in result.findings[0].message


def test_a_repeated_fault_is_one_line_with_a_count_and_before_and_after():
    (finding,) = inspected({"ContentSequence": [UNITY] * 1000}, "cp323").findings
    path = "ContentSequence[0].MeasurementUnitsCodeSequence[0].CodeMeaning"
    assert (finding.count, finding.path) == (1000, path)
    assert finding.changes == (ValueChange(path, "1", "no units"),)


def test_findings_of_one_rule_are_bounded_and_still_add_up():
    found = findings({"InterventionSequence": [{"InterventionStatus": f"S{n}"} for n in range(99)]})
    assert (len(found), sum(finding.count for finding in found)) == (20, 99)


def test_what_is_not_selected_is_reported_and_left():
    result = inspected(STENT | UNITY, "cp159")
    assert {finding.rule: finding.fixed for finding in result.findings} == {
        "cp159-therapy-description": True,
        "cp323-unity-meaning": False,
    }


def with_site_rule(check, source=None):
    site = rule("site-check", "error", repair="Mends it.")(check)
    policy = Policy(PolicySettings(("all",), ("all",), NEWER_GROUPS), RuleCatalogue([site]))
    result = inspect(source if isinstance(source, bytes) else image(source), policy, coerce=True)
    return result, result.refusal_rules(policy.for_object(result.instance_info))


def raises(instance):
    raise KeyError("Doe^Jane")


def yields_text(instance):
    yield "a fault"


def never_clears(instance):
    yield Fault(instance.root, "StudyID", "Wrong.", [instance.root.set("StudyID", "1")])


def raises_after_the_repair(instance):
    assert "TherapyDescription" in instance.root
    return []


def changes(key):
    def check(instance):
        if instance.root.raw(key) != b"12":
            yield Fault(instance.root, key, "Wrong.", [instance.root.set(key, b"12")])

    return check


@pytest.mark.parametrize(
    "check",
    [
        raises,
        yields_text,
        never_clears,
        raises_after_the_repair,
        *map(changes, ["PixelData", "SOPInstanceUID", "StudyInstanceUID", 0x00091001]),
    ],
)
def test_when_our_code_fails_the_object_is_neither_repaired_nor_refused(check):
    result, refusal_rules = with_site_rule(check, STENT)
    assert result.failures
    assert (result.repaired, refusal_rules) == (None, [])
    assert "cp159-therapy-description" in [f.rule for f in result.findings if not f.fixed]


def test_a_repair_that_uncovers_a_fault_is_followed_up_in_one_trail_item():
    def adds_therapy(instance):
        root = instance.root
        if root.text("StudyID"):
            steps = [root.remove("StudyID"), root.set("TherapyDescription", root.text("StudyID"))]
            yield Fault(root, "StudyID", "Misplaced.", steps)

    result, refusal_rules = with_site_rule(adds_therapy, {"StudyID": "STENT"})
    fixed = pydicom.dcmread(io.BytesIO(result.repaired))
    assert (fixed.InterventionDescription, refusal_rules) == ("STENT", [])
    assert len(fixed.OriginalAttributesSequence) == 1


ADDED = {0x00081120: "SQ", 0x00100040: "CS", 0x00280010: "US", 0x00400555: "SQ"}


def adds_empty_attributes(instance):
    for item in instance.index.items:
        yield from (Fault(item, t, "Absent.", [item.set(t, b"")]) for t in ADDED if t not in item)


def completed(content):
    def inner(tag, vr, value):
        visible = vr == "SQ" and tag != data_sets.PRIVATE_SEQUENCE
        return vr, [completed(item) for item in value] if visible else value

    empty = {tag: (vr, [] if vr == "SQ" else b"") for tag, vr in ADDED.items()}
    return empty | {tag: inner(tag, *element) for tag, element in content.items()}


@given(data_sets.objects())
def test_empty_attributes_are_added_at_any_depth_and_recorded_empty(example):
    style, content = Style(example[0].syntax), example[1]  # Added sequences have a length.
    data = style.file(content)
    result, _ = with_site_rule(adds_empty_attributes, data)
    assert without_trail(result.repaired) == ElementIndex(style.file(completed(content))).data
    before, after = ElementIndex(data), ElementIndex(result.repaired)
    (entry,) = after.hidden_items(after.root, TRAIL)
    (earlier,) = entry.items("ModifiedAttributesSequence")
    assert ADDED.keys() <= earlier.elements.keys()
    assert all(earlier.raw(tag) == before.root.raw(tag) for tag in earlier.elements)
    assert "NonconformingModifiedAttributesSequence" not in entry


def declaring(actual, declared):
    def start(file):
        return ElementIndex(file).root.start

    body, head = (image(STENT, transfer_syntax=syntax) for syntax in (actual, declared))
    return head[: start(head)] + body[start(body) :]


def with_more_file_meta(element):
    file = image(STENT)
    start = ElementIndex(file).root.start
    return file[:start] + element + file[start:]


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (declaring(*data_sets.SYNTAXES[:2]), "not in the transfer syntax that it declares"),
        (declaring(*data_sets.SYNTAXES[1::-1]), "not in the transfer syntax that it declares"),
        (with_more_file_meta(header(0x00020012, "UI", 4) + b"1.23"), "File Meta"),
        (with_more_file_meta(header(0x00020016, "AE", 2, explicit=False) + b"CT"), "File Meta"),
    ],
    ids=["called explicit", "called implicit", "meta twice", "meta without VR"],
)
def test_what_orthanc_cannot_read_is_never_called_repaired(source, reason):
    result = inspected(source, "all")
    (finding,) = result.findings
    assert (result.repaired, finding.fixed) == (None, False)
    assert reason in finding.message


MALFORMED = {"StudyDate": b"2026.03.04", "StudyTime": b"10:15:00", "SeriesDate": b"2026.03.05"}


def malformed(attributes=None):
    with ElementIndex(image(attributes)) as index:
        return splice(index, [index.root.set(key, value) for key, value in MALFORMED.items()])


def test_each_malformed_value_is_recorded_in_an_item_of_its_own():
    trail = repaired(malformed(), "value").OriginalAttributesSequence
    kept = {}
    for entry in trail:
        (value,) = entry.NonconformingModifiedAttributesSequence
        element = entry.ModifiedAttributesSequence[0][value.SelectorAttribute]
        assert element.is_empty
        kept[element.keyword] = value.NonconformingDataElementValue
    assert kept == MALFORMED


def test_a_slice_that_follows_a_cache_entry_has_its_own_time_in_each_item(monkeypatch):
    policy = Policy(PolicySettings(coerce=("value",)), RuleCatalogue())
    inspection_cache = InspectionCache(policy)
    series = {
        "StudyInstanceUID": "2.25.1",
        "SeriesInstanceUID": "2.25.2",
        "FrameOfReferenceUID": "2.25.3",
    }
    for second in range(4):
        monkeypatch.setattr("time.time", lambda second=second: 1_800_000_000 + second)
        data = malformed(series)
        result = inspection_cache.inspect(data, coerce=True)
        assert result == inspect(data, policy, coerce=True)
    assert result.index_size == 0  # It had no index.


def test_a_record_that_would_be_out_of_all_proportion_is_not_made():
    undefined = data_sets.UNDEFINED
    opening = header(0x00180036, "SQ", undefined) + data_sets.marker(0xE000, undefined)
    closing = data_sets.marker(0xE00D, 0) + data_sets.marker(0xE0DD, 0)
    status = header(0x00180038, "CS", 4) + b"post"
    data = (
        Style().file(tree(SOPClassUID=("UI", "1.23"))) + opening * 1500 + (status + closing) * 1500
    )
    result = inspected(data, "cp159")
    assert result.repaired is None
    assert "Not repaired: it has too many malformed values" in result.findings[0].message
