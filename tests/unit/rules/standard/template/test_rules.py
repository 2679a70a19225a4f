"""Which template is taken, and how its conditions, parameters, codes and units are read."""

import pytest
from pydicom import uid

from orthanc_conformance.rules.standard.template import units
from tests.support import standard_reports as standard
from tests.support.reports import (
    INFERRED,
    MODIFIER,
    OBSERVED,
    PROPERTY,
    SELECTED,
    adding,
    changed,
    code,
    concept,
    container,
    declaring,
    document,
    encoded,
    in_unit,
    item,
    judged,
    measured,
    number,
    reference,
    rules_of,
    text,
    without,
)
from tests.support.shared import shared
from tests.support.standard_reports import (
    CT_DOSE,
    KEY_OBJECTS,
    MAMMOGRAPHY_CAD,
    PROJECTION_DOSE,
    RADIOPHARMACEUTICAL_DOSE,
    REPORTS,
    measurement_group,
    measurement_report,
)
from tests.support.verdicts import broken, findings, inspected

MISSING, STRUCTURE = "template-missing-item", "template-structure"
UNDECLARED = {"ContentTemplateSequence": []}


def valued(report, name, value):
    return changed(report, name, lambda it: [it | {"ConceptCodeSequence": concept(value)}])


def renamed(report, name, new):
    return changed(report, name, lambda it: [it | {"ConceptNameCodeSequence": concept(new)}])


def with_unit(report, name, *unit):
    return changed(report, name, lambda it: [in_unit(it, *unit)])


def test_a_dose_area_product_in_another_magnitude():
    [found] = judged(with_unit(PROJECTION_DOSE, "122130", "dGy.cm2"))
    assert (found.rule, found.severity) == ("template-unit", "error")
    assert found.message == (
        'Dose Area Product (122130, DCM) is in "dGy.cm2"; TID 10003 row 18 requires Gy.m2. '
        "At Irradiation Event X-Ray Data 1 > Dose Area Product. See PS3.16 Annex A."
    )


def test_the_shared_cases():
    dap = shared("cases/objects/dap-in-dgy-cm2.dcm").read_bytes()
    assert "template-unit" in broken(dap, "template")
    assert inspected(dap, "template", "template-unit").repaired is None
    empty = shared("cases/objects/report-without-content.dcm").read_bytes()
    assert broken(empty, "template") == ["template-no-content"]


def test_a_missing_item_is_named_with_its_containers():
    [found] = judged(changed(CT_DOSE, "113838", lambda _: [], nth=1))
    assert "At CT Acquisition 2 > CT Dose > DLP." in found.message
    assert found.path == "ContentSequence[9].ContentSequence[4].ContentSequence"


@pytest.mark.parametrize("content", [{}, {"ContentSequence": []}])
@pytest.mark.parametrize(("tid", "expected"), [("1500", 1), ("", 1), ("99999", 0)])
def test_a_report_with_no_content(content, tid, expected):
    report = document(uid.ComprehensiveSRStorage, tid, "126000 Report") | content
    assert rules_of(report) == ["template-no-content"] * expected


@pytest.mark.parametrize("tid", REPORTS)
def test_class_and_title_imply_the_template(tid):
    name = {"1500": "126010", "2010": "113011", "4000": "111065", "10021": "113502"}
    report = without(REPORTS[tid], name.get(tid, "121058"))
    assert rules_of(report | UNDECLARED) == rules_of(report) == [MISSING]


@pytest.mark.parametrize(
    "change",
    [
        declaring("10040"),
        declaring("10013"),
        declaring("10011", "99ACME"),
        declaring("../units"),
        UNDECLARED | {"SOPClassUID": uid.EnhancedXRayRadiationDoseSRStorage},
        UNDECLARED | {"ConceptNameCodeSequence": concept("99X:1 Our report")},
        {"SOPClassUID": uid.EncapsulatedPDFStorage},
    ],
)
def test_an_unknown_template_raises_nothing(change):
    assert rules_of(without(CT_DOSE, "113838") | change) == []


@pytest.mark.parametrize("declaration", [declaring("TID 10011"), declaring("10011", "")])
def test_a_careless_declaration_still_counts(declaration):
    assert rules_of(without(CT_DOSE, "113838") | declaration) == [MISSING]


def test_the_title_is_the_declared_templates():
    [found] = judged(CT_DOSE | {"ConceptNameCodeSequence": concept("126000 Other")})
    assert (found.rule, found.path) == (STRUCTURE, "ConceptNameCodeSequence")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("SCT:116152004", [MISSING]), ("SRT:P5-08001", [MISSING]), ("113806", [])],
)
def test_a_condition_reads_a_row_further_up(kind, expected):
    assert rules_of(without(valued(CT_DOSE, "113820", kind), "113828")) == expected


def test_what_a_missing_item_would_have_decided_is_unknown():
    localizer = standard.ct_event(1, "", kind="113805")
    report = without(standard.ct_dose("0", localizer), "113834")
    assert rules_of(report) == []
    [found] = judged(without(report, "113820"))
    assert found.message.startswith("CT Acquisition Type")


def test_an_inclusion_has_a_condition():
    report = without(PROJECTION_DOSE, "113738")
    assert rules_of(report) == [MISSING]
    assert rules_of(adding(report, "", code("113943 Source Data Available", standard.NO))) == []


@pytest.mark.parametrize(("estimate", "expected"), [("99", []), ("101", [MISSING])])
def test_a_condition_compares_numbers(estimate, expected):
    alert = container(
        "113900 Dose Check Alert Details",
        code("113901 DLP Alert Value Configured", standard.YES),
        code("113902 CTDIvol Alert Value Configured", standard.NO),
        number("113903 DLP Alert Value", "100", "mGy.cm"),
        number("113905 Accumulated DLP Forward Estimate", estimate, "mGy.cm"),
    )
    report = adding(CT_DOSE, "113829", alert)
    assert rules_of(report) == expected
    assert rules_of(adding(report, "113900", standard.person("113850 Authorizing"))) == []


def test_one_finding_names_the_alternatives():
    [found] = judged(without(REPORTS["1500"], "126010"))
    assert "or else Derived Imaging Measurements or Qualitative Evaluations" in found.message


def test_a_parameter_binds_the_included_template():
    [found] = judged(valued(PROJECTION_DOSE, "113875", "113850 Irradiation Authorizing"))
    assert found.rule == "template-code"
    assert "TID 1020 row 2 allows only (113851, DCM)" in found.message


def test_parameters_tell_two_inclusions_of_one_template_apart():
    source, reader = standard.device(), standard.device("113942 X-Ray Reading Device")
    assert rules_of(adding(PROJECTION_DOSE, "113706", source, reader)) == []
    assert rules_of(adding(PROJECTION_DOSE, "113706", source, source)) == [STRUCTURE]


def test_there_may_be_several_observers():
    person = item("PNAME", "121008 Person Observer Name", by=OBSERVED)
    kind = code("121005 Observer Type", "121006 Person", by=OBSERVED)
    assert rules_of(adding(CT_DOSE, "", *standard.DEVICE, kind, person, person)) == []
    assert rules_of(adding(CT_DOSE, "", kind)) == [MISSING]


@pytest.mark.parametrize(
    ("value", "expected"),
    [("SRT:G-A101", []), ("SNM3:G-A101", []), ("SCT:51440002", []), ("99X:L", ["template-code"])],
)
def test_a_closed_group_has_the_codes_of_every_edition(value, expected):
    assert rules_of(valued(RADIOPHARMACEUTICAL_DOSE, "272741003", value)) == expected


def test_an_extensible_group_takes_any_code():
    assert rules_of(valued(CT_DOSE, "123014", "99X:1 Somewhere")) == []


@pytest.mark.parametrize("older", ["SRT:F-61FDB", "SNM3:F-61FDB", "123001"])
def test_an_older_name_is_the_same_concept(older):
    report = renamed(RADIOPHARMACEUTICAL_DOSE, "349358000", older)
    assert rules_of(report) == []
    assert rules_of(without(report, "89457008")) == [MISSING]
    both = adding(
        report, "113502", RADIOPHARMACEUTICAL_DOSE["ContentSequence"][1]["ContentSequence"][0]
    )
    assert rules_of(both) == [STRUCTURE]


def test_what_earlier_editions_did_not_require_is_a_note():
    first_edition = without(CT_DOSE, "363703001", "113854")
    assert {(f.rule, f.severity) for f in judged(first_edition)} == {
        ("template-newer-item", "note")
    }
    no_pulses = without(PROJECTION_DOSE, "113768")
    assert rules_of(no_pulses) == ["template-newer-item"]
    pulsed = code("113732 Fluoro Mode", "113631 Pulsed"), number("113791 Rate", "3", "{pulse}/s")
    assert rules_of(adding(no_pulses, "113706", *pulsed)) == [MISSING]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        (("mGy.cm",), []),
        (("cGy.mm",), ["template-unit-spelling"]),
        (("mGy.cm", "UCM"), ["template-unit-spelling"]),
        (("mGycm",), ["cp323-invalid-unit"]),
        (("MGY.CM",), ["cp323-invalid-unit"]),
        (("Gycm",), ["cp323-invalid-unit", "template-unit"]),
        (("Gy.cm",), ["template-unit"]),
        (("mGy",), ["template-unit"]),
        (("[in_i]",), ["template-unit"]),
        (("1", "99X"), ["template-unit"]),
    ],
)
def test_units(unit, expected):
    assert rules_of(with_unit(CT_DOSE, "113838", *unit)) == expected


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Gym2", "Gy.m2", True),
        ("uGy.m2", "cGy.cm2", True),
        ("dGy.cm2", "Gy.m2", False),
        ("uAs", "uA.s", True),
        ("mA.s", "uA.s", False),
        ("ml", "cm3", True),
        ("mmol/L", "mmol/l", True),
        ("mSv/(mGy.cm)", "mSv/mGy.cm", True),
        ("Hz", "{pulse}/s", True),
        ("1", "{events}", True),
        ("%", "1", None),
        ("min", "s", False),
        ("msec", "ms", True),
        ("mCi", "MBq", False),
        ("MGy", "mGy", False),
    ],
)
def test_the_same_unit(one, other, same):
    assert units.same(one, other) is same


def test_a_unit_may_be_one_of_a_closed_group():
    assert rules_of(with_unit(RADIOPHARMACEUTICAL_DOSE, "121033", "mo")) == []
    assert rules_of(with_unit(RADIOPHARMACEUTICAL_DOSE, "121033", "s")) == ["template-unit"]


def test_a_failed_measurement_has_no_unit_to_check():
    failed = changed(CT_DOSE, "113838", lambda it: [it | {"MeasuredValueSequence": []}])
    assert rules_of(failed) == []


def test_only_an_extensible_template_takes_further_items():
    extra = text("99X:1 Remark")
    assert rules_of(adding(CT_DOSE, "113829", extra, extra, container("99X:2 More", extra))) == []
    assert rules_of(adding(KEY_OBJECTS, "", extra)) == [STRUCTURE]
    assert rules_of(adding(MAMMOGRAPHY_CAD, "111034", extra)) == [STRUCTURE]
    # A concept may always be modified, and the observer's template is extensible.
    modifier, context = (
        code("99X:3 Kind", standard.YES, by=MODIFIER),
        text("99X:4 Room", by=OBSERVED),
    )
    assert rules_of(adding(KEY_OBJECTS, "", modifier, context)) == []


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        ({"ConceptNameCodeSequence": []}, "cp335-content-tree"),
        ({"ValueType": "NUMERIC"}, "cp335-content-tree"),
        ({"RelationshipType": ""}, "cp335-content-tree"),
        ({"RelationshipType": SELECTED}, "cp335-relationship"),
        ({"ValueType": "DATE", "Date": "20270105"}, "cp335-relationship"),
    ],
)
def test_what_a_correction_reports_is_one_finding(damage, expected):
    assert rules_of(changed(CT_DOSE, "113838", lambda it: [it | damage])) == [expected]


def test_an_item_that_the_iod_forbids_is_one_finding():
    assert rules_of(adding(KEY_OBJECTS, "", number("99X:1 Size", "1", "mm"))) == [
        "cp335-relationship"
    ]


@pytest.mark.parametrize(
    ("group", "expected"),
    [
        (measurement_group("", standard.IMAGE_REGION, standard.IMAGE_REGION), []),
        (measurement_group("1410", standard.IMAGE_REGION, standard.IMAGE_REGION), [STRUCTURE]),
        (measurement_group("1410", item("SCOORD3D", "111030 Region", GraphicData=[0.0] * 3)), []),
        (measurement_group("1411"), [MISSING]),
        (measurement_group("", item("IMAGE", "121214 Referenced Segmentation Frame")), [MISSING]),
        (measurement_group("", text("121071 Finding")), []),
    ],
)
def test_a_measurement_group_follows_the_template_that_it_declares_or_suits(group, expected):
    report = measurement_report(group) | {"SOPClassUID": uid.Comprehensive3DSRStorage}
    assert rules_of(report) == expected


def test_a_cad_finding_is_checked_by_its_own_kind_and_not_its_siblings():
    non_lesion = standard.cad_finding("111102 Non-lesion")
    [found] = judged(adding(MAMMOGRAPHY_CAD, "111034", non_lesion))
    assert (found.count, found.message[:11]) == (1, "Object type")


def test_an_impression_may_be_contained_or_a_property():
    def body(by):
        names = "111033 Impression Description", "111001 Algorithm Name", "111003 Algorithm Version"
        return [text(name, by=by) for name in names]

    report = adding(adding(MAMMOGRAPHY_CAD, "111034", *body("CONTAINS")), "111017", *body(PROPERTY))
    assert rules_of(report) == []


def test_a_composite_feature_is_inferred_from_findings():
    rendering = code("111056 Rendering Intent", "111150 Required", by=MODIFIER)
    feature = code("111015 Composite Feature", standard.CLUSTER, rendering)
    report = adding(MAMMOGRAPHY_CAD, "111034", feature)
    assert rules_of(report) == [MISSING]
    part = standard.cad_finding(standard.CALCIFICATION, by=INFERRED)
    assert rules_of(adding(report, "111015", part, part)) == []


@pytest.mark.parametrize(
    ("image", "expected"),
    [(item("IMAGE", "", by=SELECTED), STRUCTURE), (reference(SELECTED, 1, 9), "cp335-reference")],
)
def test_cad_coordinates_refer_to_the_library(image, expected):
    report = changed(MAMMOGRAPHY_CAD, "111010", lambda it: [it | {"ContentSequence": [image]}])
    assert rules_of(report) == [expected]


def test_the_rules_of_other_groups_name_the_concept_too():
    report = changed(
        CT_DOSE, "113838", lambda it: [measured(in_unit(it, "mGycm"), NumericValue="1/2")]
    )
    found = findings(encoded(report), "value")
    assert {each.rule.partition("-")[0] for each in found} == {"cp323", "value"}
    assert all("At CT Acquisition 1 > CT Dose > DLP." in each.message for each in found)
