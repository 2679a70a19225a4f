import pytest
from pydicom import Dataset
from pydicom.sr.codedict import Collection

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.rules.corrections.cp326 import templates
from orthanc_conformance.rules.nuclear.nuclides import HALF_LIVES, decayed
from orthanc_conformance.worklist.protocol_context import (
    CodedConcept,
    CodedObservation,
    ProtocolContext,
    merge_observations,
    read_administration,
    validate,
)
from orthanc_conformance.worklist.protocol_context.administration import nuclide_of

FDG = CodedConcept("35321007", "SCT", "Fluorodeoxyglucose")


def build(document, onto=()):
    return schema.read(ProtocolContext, document).content_items(str, onto)


def observe(*observations, onto=()):
    return merge_observations(observations, str, onto)


def outline(items):
    """Each item as (concept, value), followed by its modifiers if it has any."""
    lines = []
    for item in items:
        if item.ValueType == "CODE":
            value = item.ConceptCodeSequence[0].CodeValue
        elif item.ValueType == "NUMERIC":
            value = f"{item.NumericValue} {item.MeasurementUnitsCodeSequence[0].CodeValue}"
        else:
            value = next(
                item.get(key) for key in ("DateTime", "Date", "Time", "UID") if key in item
            )
        modifiers = outline(item.get("ContentItemModifierSequence", []))
        lines.append((item.ConceptNameCodeSequence[0].CodeValue, value, *modifiers))
    return lines


def old_item(value, scheme, **attributes):
    item = Dataset()
    item.ConceptNameCodeSequence = [CodedConcept(value, scheme, "Old").to_item()]
    item.update(attributes)
    return item


def flat_draft_items():
    unit = CodedConcept("MBq", "UCUM", "MBq").to_item()
    fdg = CodedConcept("C-B1031", "SNM3", "FDG").to_item()
    return [
        old_item("CP326_01", "99CP326", ValueType="CODE", ConceptCodeSequence=[fdg]),
        old_item("CP326_03", "99CP326", ValueType="DATETIME", DateTime="202701050830"),
        old_item(
            "CP326_06",
            "99CP326",
            ValueType="NUMERIC",
            NumericValue="370",
            MeasurementUnitsCodeSequence=[unit],
        ),
    ]


def test_every_subject_is_written_with_todays_codes():
    items = build(
        {
            "Radiopharmaceutical": {
                "Agent": "fluorodeoxyglucose f18",
                "Radionuclide": "F-18",
                "TotalDose": {"Value": 10, "Unit": "mCi"},
                "StartDateTime": "20270105083000",
                "Volume": 4.5,
                "Route": "Intravenous",
            },
            "Glucose": {"Value": 90.08, "Unit": "mg/dL", "Date": "2027-01-05", "Time": "08:10"},
            "ContrastAgents": [{"Agent": "Iohexol", "Route": "IV"}, {"Agent": "Barium Sulfate"}],
            "Jj1017": {"TargetRegion": "25.6.1", "ImagingDirection": "G-5200"},
        }
    )
    assert outline(items) == [
        ("123011", "109218004", ("410675002", "47625008")),
        ("123011", "25419009"),
        (
            "349358000",
            "35321007",
            ("89457008", "77004003"),
            ("123003", "20270105083000"),
            ("123005", "4.5 cm3"),
            ("123006", "370000000 Bq"),
            ("410675002", "47625008"),
        ),
        ("14749-6", "5 mmol/l", ("127857", "20270105"), ("127858", "081000")),
        ("123014", "25.6.1"),
        ("123015", "G-5200"),
    ]


@pytest.mark.parametrize(
    "dose", ["370 MBq", "370MBQ", "0,37 GBq", "3.7e8 Bq", "10 mci", "10000 µCi", " 370000 kBq "]
)
def test_a_dose_is_written_in_becquerels(dose):
    items = build({"Radiopharmaceutical": {"Agent": "FDG", "TotalDose": dose}})
    assert outline(items)[0][2] == ("123006", "370000000 Bq")


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        ("TotalDose", 370, "needs a unit"),
        ("TotalDose", "370", "needs a unit"),
        ("TotalDose", {"Value": 370}, "needs a unit"),
        ("TotalDose", "370 mBq", "not a unit"),
        ("TotalDose", "370 ml", "not a unit"),
        ("TotalDose", "1,200 MBq", "thousands or decimals"),
        ("TotalDose", "-1 MBq", "negative"),
        ("TotalDose", "0 MBq", "more than zero"),
        ("TotalDose", "", "expected a number"),
        ("StartDateTime", "20270105", "time of day"),
        ("AdministrationEventUid", "1.02", "a UID"),
        ("Agent", "Flurodeoxyglucose", 'Did you mean "Fluorodeoxyglucose F^18^"'),
        ("Agent", {"CodeValue": "X", "CodingSchemeDesignator": "99L"}, "is required"),
        ("Agent", {"CodeValue": "a\\b", "CodingSchemeDesignator": "99L"}, "backslash"),
    ],
)
def test_a_bad_field_is_named(key, value, problem):
    with pytest.raises(schema.InvalidField) as raised:
        build({"Radiopharmaceutical": {"Agent": "FDG", key: value}})
    assert raised.value.field.startswith(f"Radiopharmaceutical.{key}")
    assert problem in raised.value.problem


def test_the_hot_lab_adds_to_the_order_and_leaves_the_rest():
    order = build({"Radiopharmaceutical": {"Agent": "FDG", "TotalDose": "1 GBq", "Route": "IV"}})
    before = outline(order)
    entry = {"Radiopharmaceutical": {"TotalDose": "352 MBq", "StartDateTime": "202701050830"}}
    assert outline(build(entry, order))[0][2:] == (
        ("123003", "202701050830"),
        ("123006", "352000000 Bq"),
        ("410675002", "47625008"),
    )
    assert outline(order) == before


def test_another_agent_does_not_inherit_the_nuclide():
    order = build({"Radiopharmaceutical": {"Agent": "FDG", "Radionuclide": "18F"}})
    items = build({"Radiopharmaceutical": {"Agent": "Dotatate Ga68"}}, order)
    assert read_administration(items).nuclide == "Ga-68"


def test_a_dose_needs_a_radiopharmaceutical():
    with pytest.raises(schema.InvalidField, match=r"Radiopharmaceutical\.Agent"):
        build({"Radiopharmaceutical": {"TotalDose": "1 MBq"}})


def test_a_flat_layout_under_draft_codes_is_read():
    given = read_administration(flat_draft_items())
    assert (given.nuclide, given.total_dose) == ("F-18", 370e6)
    assert given.start_date_time == "202701050830"
    assert decayed(given.total_dose, given.half_life, 109.77 * 60) == pytest.approx(185e6)


def test_a_new_dose_replaces_that_of_a_flat_layout():
    items = build({"Radiopharmaceutical": {"TotalDose": "300 MBq"}}, flat_draft_items())
    assert outline(items) == [
        ("CP326_01", "C-B1031", ("CP326_03", "202701050830"), ("123006", "300000000 Bq"))
    ]


def test_a_context_without_a_radiopharmaceutical_has_no_administration():
    assert read_administration(build({"ContrastAgents": [{"Agent": "Air"}]})) is None


def test_groups_tie_routes_to_their_agents():
    items = observe(
        CodedObservation(templates.CONTRAST_AGENT, "Iohexol", group="1"),
        CodedObservation(templates.RADIOPHARMACEUTICAL, FDG, group="2"),
        CodedObservation(templates.ROUTE, "Oral", group="1"),
        CodedObservation(templates.TOTAL_DOSE, "370", "MBq", group="2"),
    )
    assert outline(items) == [
        ("123011", "109218004", ("410675002", "26643006")),
        ("349358000", "35321007", ("123006", "370000000 Bq")),
    ]


def test_an_observed_dose_joins_the_default_radiopharmaceutical():
    default = build({"Radiopharmaceutical": {"Agent": "FDG"}})
    items = observe(CodedObservation(templates.TOTAL_DOSE, "370", "MBq"), onto=default)
    assert read_administration(items).total_dose == 370e6


@pytest.mark.parametrize(
    "second",
    [
        CodedObservation(templates.RADIOPHARMACEUTICAL, FDG, field="OBX[2]"),
        CodedObservation(templates.ROUTE, "Oral", group="7", field="OBX[2]"),
        CodedObservation(templates.TOTAL_DOSE, "370", field="OBX[2]"),
        CodedObservation(templates.GLUCOSE_DATE, "20270105", field="OBX[2]"),
    ],
)
def test_a_bad_observation_is_named(second):
    with pytest.raises(schema.InvalidField) as raised:
        observe(CodedObservation(templates.RADIOPHARMACEUTICAL, FDG, group="1"), second)
    assert raised.value.field == "OBX[2]"


@pytest.mark.parametrize("group", ["CID18", "CID4020"])
def test_every_radionuclide_of_the_standard_has_a_half_life(group):
    for code in Collection(group).concepts.values():
        assert nuclide_of(CodedConcept(code.value, code.scheme_designator)) in HALF_LIVES, (
            code.meaning
        )


def order_with(items):
    protocol = {"ProtocolContextSequence": list(map(from_dataset, items))}
    return {"ScheduledProtocolCodeSequence": [protocol]}


def test_validation_passes_what_we_write_and_names_a_broken_item():
    tracer = {"Agent": "FDG", "TotalDose": "370 MBq", "SpecificActivity": "50 GBq/umol"}
    items = build(
        {
            "Radiopharmaceutical": tracer | {"SyringeCounts": 900, "Route": "IV"},
            "Glucose": {"Value": 5.4, "Unit": "mmol/l", "Date": "20270105", "Time": "0810"},
            "Jj1017": {"ImagingConditions": "0000010000000000"},
        }
    )
    validate(order_with(items))
    del items[0].ContentItemModifierSequence[0].MeasurementUnitsCodeSequence
    with pytest.raises(schema.InvalidField) as raised:
        validate(order_with(items))
    assert raised.value.field == (
        "ScheduledProtocolCodeSequence[0].ProtocolContextSequence[0]"
        ".ContentItemModifierSequence[0].MeasurementUnitsCodeSequence"
    )


def test_validation_holds_items_to_the_templates_but_not_to_todays_codes():
    validate(order_with(flat_draft_items()[:1]))
    with pytest.raises(schema.InvalidField, match="Modifier Sequence"):
        validate(order_with(flat_draft_items()))


def test_fdg_may_be_spelled_out_without_its_nuclide():
    [agent] = build({"Radiopharmaceutical": {"Agent": "Fluorodeoxyglucose"}})
    assert agent.ConceptCodeSequence[0].CodeValue == "35321007"
