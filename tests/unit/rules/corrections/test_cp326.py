from io import BytesIO

import pydicom
import pytest

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.rules.corrections.cp326 import rules as cp326
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from tests.support.pet import pet_image

MODIFIERS = "ContentItemModifierSequence"
NAME = "ConceptNameCodeSequence"
UNITS = "MeasurementUnitsCodeSequence"


def item(name, scheme, value_type, **values):
    return {"ValueType": value_type, NAME: coded(name, scheme, "Name")} | values


def coded_item(name, scheme="DCM", *modifiers, value_scheme="SCT"):
    value = coded("35321007", value_scheme, "Value")
    return item(
        name, scheme, "CODE", ConceptCodeSequence=value, **{MODIFIERS: [*modifiers] or None}
    )


def numeric(name, unit, scheme="DCM"):
    return item(name, scheme, "NUMERIC", NumericValue="370", **{UNITS: coded(unit, "UCUM", unit)})


def tracer(*modifiers):
    return coded_item("349358000", "SCT", *modifiers)


DOSE = numeric("123006", "Bq")
ROUTE = coded_item("410675002", "SCT")
START = item("123003", "DCM", "DATETIME", DateTime="20270105083000+0100")
GLUCOSE = numeric("14749-6", "mg/dl", "LN")


def image_with(items, **changes):
    protocol = coded("P", "99SITE", "Protocol")[0] | {"ProtocolContextSequence": items}
    request = {"ScheduledProtocolCodeSequence": [protocol]}
    return pet_image(RequestAttributesSequence=[request], **changes)


def faults(file):
    """Each fault's rule, the keyword that it points at, and its message."""
    with ElementIndex(file) as index:
        return [
            (rule.id.removeprefix("cp326-"), fault.key, fault.message)
            for rule in (cp326.content_item, cp326.template, cp326.outdated_code)
            for fault in rule.check(Instance(index))
        ]


@pytest.mark.parametrize(
    "items",
    [
        [tracer(START, DOSE, ROUTE), GLUCOSE],
        [tracer(numeric("123006", "MBq"), numeric("123005", "mL"), numeric("123009", "/min"))],
        [tracer(numeric("123006", "mCi"), numeric("123007", "GBq/mg"))],
        [tracer(numeric("123006", "[unheard_of]"))],
        [
            coded_item("123011", "DCM", ROUTE),
            coded_item("123011", "DCM", ROUTE),
            coded_item("123012"),
        ],
        [coded_item("123016", value_scheme="JJ1017-16S")],
        [
            coded_item("123014", value_scheme="JJ1017P"),
            coded_item("123015", value_scheme="JJ1017D"),
        ],
        [coded_item("123014")],
        [
            tracer(coded_item("X", "99SITE")),
            coded_item("X", "99SITE", DOSE),
            coded_item("X", "99SITE"),
        ],
        [coded_item("X", "99SITE"), ROUTE],
        [item("X", "99SITE", "IMAGE", ReferencedSOPSequence=[{"ReferencedSOPClassUID": "1.2"}])],
        [tracer(DOSE | {"DateTime": "", "ConceptCodeSequence": [{"CodeValue": ""}]})],
    ],
)
def test_a_sound_context_has_no_fault(items):
    assert faults(image_with(items)) == []


@pytest.mark.parametrize(
    ("modifier", "keyword", "words"),
    [
        (DOSE | {"ValueType": "NUM"}, "ValueType", "must be NUMERIC here"),
        (DOSE | {"ValueType": None}, "ValueType", "is missing"),
        (DOSE | {NAME: None}, NAME, "missing or empty"),
        (DOSE | {NAME: DOSE[NAME] * 2}, NAME, "several items"),
        (DOSE | {NAME: coded("123006", "DCM", "")}, NAME, "needs Code Value"),
        (DOSE | {"NumericValue": ""}, "NumericValue", "missing or empty"),
        (DOSE | {"NumericValue": ["1", "2"]}, "NumericValue", "single valid DS"),
        (DOSE | {UNITS: []}, UNITS, "missing or empty"),
        (DOSE | {"TextValue": "370"}, "TextValue", "may not have Text Value"),
        (DOSE | {MODIFIERS: [ROUTE]}, MODIFIERS, "only one level"),
        (START | {"DateTime": "20271305"}, "DateTime", "single valid DT"),
        (ROUTE | {"ConceptCodeSequence": None}, "ConceptCodeSequence", "missing or empty"),
    ],
)
def test_an_item_that_breaks_the_macro_is_one_error(modifier, keyword, words):
    ((rule, key, message),) = faults(image_with([tracer(modifier)]))
    assert (rule, key) == ("content-item", keyword)
    assert words in message


@pytest.mark.parametrize("items", [[], [tracer() | {MODIFIERS: []}]])
def test_an_empty_sequence_is_an_error_only_in_a_stored_object(items):
    assert [rule for rule, _, _ in faults(image_with(items))] == ["content-item"]
    assert faults(image_with(items, sop_class="1.2.840.10008.5.1.4.31")) == []


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([tracer(item("123006", "DCM", "TEXT", TextValue="370 MBq"))], "must be a NUMERIC item"),
        ([tracer(), DOSE], "belongs in the Content Item Modifier Sequence of Radiopharm"),
        ([DOSE], "belongs in the Content Item Modifier Sequence of Radiopharm"),
        ([coded_item("123012"), ROUTE], "Modifier Sequence of Pre-Medication"),
        ([coded_item("123011", "DCM", DOSE)], "no modifier of Contrast/Bolus Agent"),
        ([tracer(GLUCOSE)], "no modifier of Radiopharmaceutical"),
        ([tracer(), tracer()], "more than once"),
        ([tracer(DOSE, DOSE)], "more than once"),
        ([tracer(numeric("123006", "ml"))], "must be an activity"),
        ([tracer(numeric("123006", "MBq/kg"))], "must be an activity"),
        ([tracer(numeric("123005", "MBq"))], "must be a volume"),
        ([tracer(), numeric("14749-6", "mmol", "LN")], "must be a concentration"),
        ([coded_item("123014", value_scheme="JJ1017P")], "both Target Region and Direction"),
    ],
)
def test_an_item_that_breaks_a_template_is_one_warning(items, words):
    ((rule, _, message),) = faults(image_with(items))
    assert rule == "template"
    assert words in message


@pytest.mark.parametrize(
    ("old_tracer", "old_modifier", "today"),
    [
        (("123001", "DCM"), ("G-D100", "SRT"), "410675002"),
        (("CP326_01", "99CP326"), ("C-B1000", "SNM3"), "89457008"),
        (("417881006", "SCT"), ("G-C340", "99SDM"), "410675002"),
    ],
)
def test_outdated_codes_are_noted_and_can_be_replaced(old_tracer, old_modifier, today):
    old = coded_item(*old_tracer, coded_item(*old_modifier))
    old[NAME][0]["CodingSchemeVersion"] = "2003"
    file = image_with([old])
    assert [rule for rule, _, _ in faults(file)] == ["outdated-code"] * 2
    with ElementIndex(file) as index:
        found = cp326.outdated_code.check(Instance(index))
        repaired = splice(index, [edit for fault in found for edit in fault.repair])
    assert faults(repaired) == []
    request = pydicom.dcmread(BytesIO(repaired)).RequestAttributesSequence[0]
    (new,) = request.ScheduledProtocolCodeSequence[0].ProtocolContextSequence
    assert [each.value for each in new[NAME][0]] == [
        "349358000",
        "SCT",
        "Radiopharmaceutical agent",
    ]
    assert new[MODIFIERS][0][NAME][0].CodeValue == today


def test_an_unknown_draft_code_is_noted():
    ((rule, key, _),) = faults(image_with([coded_item("CP326_99", "99CP326")]))
    assert (rule, key) == ("outdated-code", "CodingSchemeDesignator")
