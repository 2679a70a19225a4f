"""From fields to attributes: the standard mapping, and the site's tables."""

import pytest

from orthanc_conformance.schema import InvalidField
from tests.support.hl7 import fdg_order, message, segment

CT = segment("OBR", f4="HEAD^CT head^99RIS", f24="CT")


def code(value, scheme, meaning):
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}]


def order(pid="PID|||P1", obr=CT, control="NW", *more):
    return message("ORM^O01", pid, f"ORC|{control}|PL1", obr, *more)


def test_an_orm_is_mapped_as_ihe_says(site):
    site.accept(
        message(
            "ORM^O01",
            "PID|||P1^^^HOSP&1.2.3&ISO^MR~99^^^STATE||Doe^Jane^Q^Jr^Dr||19600214|F",
            segment("PV1", f8="7^Weber^Jan^^III^Prof", f15="A0~B6", f19="V1^^^HOSP"),
            "ORC|NW|PL1^CPOE|FL1^RIS||||^^^202701050930^^S",
            segment(
                "OBR",
                f4="ORD^Ordered^99RIS^PROT^Protocol^99RIS",
                f12="ISO^Isolation",
                f13="Pacemaker",
                f16="8^Chen^Li",
                f18="A1",
                f19="R1",
                f20="S1",
                f24="CT",
                f31="R51^Headache^I10",
                f44="PROC^Procedure^99RIS",
            ),
            "OBX|1|NM|^Body Weight||154|[lb_av]",
            "OBX|2|NM|8302-2^Height^LN||172|cm",
            "ZDS|1.2.3.4^RIS^Application^DICOM",
        )
    )
    assert site.item.tags == {
        "PatientID": "P1",
        "IssuerOfPatientID": "HOSP",
        "IssuerOfPatientIDQualifiersSequence": [
            {
                "UniversalEntityID": "1.2.3",
                "UniversalEntityIDType": "ISO",
                "IdentifierTypeCode": "MR",
            }
        ],
        "OtherPatientIDsSequence": [
            {"PatientID": "99", "IssuerOfPatientID": "STATE", "TypeOfPatientID": "TEXT"}
        ],
        "PatientName": "Doe^Jane^Q^Dr^Jr",
        "PatientBirthDate": "19600214",
        "PatientSex": "F",
        "PatientWeight": "69.853",
        "PatientSize": "1.72",
        "PregnancyStatus": "3",
        "PatientState": "Isolation",
        "MedicalAlerts": "Pacemaker",
        "AdmissionID": "V1",
        "ReferringPhysicianName": "Weber^Jan^^Prof^III",
        "RequestingPhysician": "Chen^Li",
        "PlacerOrderNumberImagingServiceRequest": "PL1",
        "OrderPlacerIdentifierSequence": [{"LocalNamespaceEntityID": "CPOE"}],
        "FillerOrderNumberImagingServiceRequest": "FL1",
        "OrderFillerIdentifierSequence": [{"LocalNamespaceEntityID": "RIS"}],
        "AccessionNumber": "A1",
        "RequestedProcedureID": "R1",
        "StudyInstanceUID": "1.2.3.4",
        "RequestedProcedureCodeSequence": code("PROC", "99RIS", "Procedure"),
        "RequestedProcedureDescription": "Procedure",
        "RequestedProcedurePriority": "STAT",
        "ReasonForTheRequestedProcedure": "Headache",
        "ReasonForRequestedProcedureCodeSequence": code("R51", "I10", "Headache"),
        "ScheduledProcedureStepSequence": [
            {
                "ScheduledProcedureStepID": "S1",
                "Modality": "CT",
                "ScheduledProcedureStepStartDate": "20270105",
                "ScheduledProcedureStepStartTime": "093000",
                "ScheduledProtocolCodeSequence": code("PROT", "99RIS", "Protocol"),
                "ScheduledProcedureStepDescription": "Protocol",
            }
        ],
    }


def test_each_ipc_of_an_omi_is_a_step(site):
    site.accept(
        message(
            "OMI^O23",
            "PID|||P1",
            "ORC|NW|PL1",
            segment("TQ1", f7="202707050730+0000", f9="A"),
            CT,
            "IPC|A1|R1|1.2.3|S1|NM|REST^Rest^99RIS|GAMMA|Room 2|NM1~NM2",
            "IPC|A1|R1|1.2.3|S2|CT",
        )
    )
    first, second = sorted(site.items, key=lambda item: item.step_id)
    assert first.step == {
        "ScheduledProcedureStepID": "S1",
        "Modality": "NM",
        "ScheduledProcedureStepStartDate": "20270705",
        "ScheduledProcedureStepStartTime": "093000",
        "ScheduledProtocolCodeSequence": code("REST", "99RIS", "Rest"),
        "ScheduledProcedureStepDescription": "Rest",
        "ScheduledStationName": "GAMMA",
        "ScheduledProcedureStepLocation": "Room 2",
        "ScheduledStationAETitle": "NM1\\NM2",
    }
    assert (second.accession, second.study_uid, second.step["Modality"]) == ("A1", "1.2.3", "CT")
    assert second.tags["RequestedProcedurePriority"] == "HIGH"


def test_an_omg_takes_its_start_from_tq1(site):
    site.accept(message("OMG^O19", "PID|||P1", "ORC|NW|1", segment("TQ1", f7="202701061015"), CT))
    assert f"{site.item.start(site.worklist.zone):%F %R}" == "2027-01-06 10:15"


@pytest.mark.parametrize("timing", ["", '""', "1^^^^^R"])
def test_an_order_without_a_start_is_due_when_it_was_sent(site, timing):
    site.accept(order().replace("|PL1", f"|PL1|||||{timing}"))
    assert f"{site.item.start(site.worklist.zone):%F %R}" == "2027-01-05 07:00"


@pytest.mark.parametrize(
    ("fields", "keyword", "expected"),
    [
        *(({"f8": sex}, "PatientSex", "O") for sex in "ANO"),
        ({"f8": "U"}, "PatientSex", None),
        ({"f7": "1960"}, "PatientBirthDate", None),
        ({"f7": "00000000"}, "PatientBirthDate", None),
        ({"f7": "1960-02-14T23:30:00Z"}, "PatientBirthDate", "19600214"),
        ({"f18": "ACCOUNT"}, "AdmissionID", "ACCOUNT"),
        ({"f5": r"A\S\B=C^D~Alias^Other"}, "PatientName", "A B C^D"),
        ({"f5": 'Doe^""^Q'}, "PatientName", "Doe^^Q"),
        (
            {"f5": "山田^太郎^^^^^L^I~ヤマダ^タロウ^^^^^L^P~Yamada^Taro^^^^^L^A"},
            "PatientName",
            "Yamada^Taro=山田^太郎=ヤマダ^タロウ",
        ),
    ],
)
def test_values_of_the_patient(site, fields, keyword, expected):
    site.accept(order(segment("PID", f3="P1", **fields)))
    assert site.item.tags.get(keyword) == expected


def test_long_descriptions_are_cut_but_alerts_and_codes_are_not(site):
    alert = "allergic " * 10 + "to iodine"
    cut = "x" * 45 + "..." + "x" * 16
    site.accept(order(obr=segment("OBR", f4=f"{'C' * 20}^{'x' * 70}", f13=alert, f24="CT")))
    assert site.item.step["ScheduledProtocolCodeSequence"] == [
        {"LongCodeValue": "C" * 20, "CodingSchemeDesignator": "L", "CodeMeaning": cut}
    ]
    assert site.item.tags["MedicalAlerts"].replace("\\", " ") == alert


def test_a_comment_does_not_begin_with_what_was_a_control_character(site):
    site.configure(Fields={"PatientComments": "NTE-3"})
    site.accept(order("PID|||P1", CT, "NW", "NTE|1||\0\0One"))
    assert site.item.tags["PatientComments"] == "One"


def test_a_site_overrides_adds_and_drops_fields(site):
    site.configure(
        Fields={
            "PatientID": "PID-3[5=MR]",
            "AccessionNumber": ["ZRI-2", "ORC-2.1"],
            "ReferringPhysicianName": "PV1-7",
            "PatientSex": [],
            "Allergies": "AL1-3.2",
            "ScheduledPerformingPhysicianName": "ZRI-1.1.2",
        }
    )
    pid = segment("PID", f3="9^^^STATE^SS~P1^^^HOSP^MR", f8="2")
    others = (segment("PV1", f7="7^Weber"), "AL1|1||^Iodine", "AL1|2||^Latex", "ZRI|5&Chen&Li")
    item = site.accept(order(pid, CT, "NW", *others)).item
    assert (item.patient_id, item.tags["IssuerOfPatientID"], item.accession) == (
        "P1",
        "HOSP",
        "PL1",
    )
    assert (item.tags["ReferringPhysicianName"], item.tags["Allergies"]) == (
        "Weber",
        "Iodine\\Latex",
    )
    assert item.step["ScheduledPerformingPhysicianName"] == "Chen^Li"
    site.accept(message("ADT^A40", "PID|||P2^^^HOSP^MR", "MRG|8^^^STATE^SS~P1^^^HOSP^MR"))
    assert site.item.patient_id == "P2"


def test_the_first_station_rule_that_matches_counts_and_follows_changes(site):
    site.configure(
        Stations=[
            {"Match": {"ProcedureCode": "CARD*"}, "Aet": "CT2", "Name": "Cardiac"},
            {"Match": {"Modality": "CT"}, "Aet": ["CT1", "CT2"], "Location": "Level 1"},
        ]
    )

    def station_after(control, **obr):
        step = site.accept(order(obr=segment("OBR", **obr), control=control)).item.step
        keys = ("StationAETitle", "StationName", "ProcedureStepLocation")
        return [step.get("Scheduled" + key) for key in keys]

    assert station_after("NW", f4="HEAD", f24="CT") == ["CT1\\CT2", None, "Level 1"]
    assert station_after("XO", f4="CARDIO") == ["CT2", "Cardiac", None]
    assert station_after("XO", f4="HEAD", f24="MR") == [None, None, None]


def test_a_station_in_the_message_beats_the_rule_and_stays(site):
    site.configure(Stations=[{"Aet": "ANY"}])
    site.accept(order("PID|||P1", CT, "NW", segment("IPC", f9="CT9")), order(control="XO"))
    assert site.item.step["ScheduledStationAETitle"] == "CT9"


def test_the_procedure_table_gives_the_modality_and_so_the_station(site):
    site.configure(
        Fields={"Modality": []},
        Procedures={"PETWB": {"Modality": "NM"}},
        Stations=[{"Match": {"Modality": "NM"}, "Aet": "NM1"}],
    )
    step = site.accept(fdg_order()).item.step
    assert (step["Modality"], step["ScheduledStationAETitle"]) == ("NM", "NM1")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"BindAddress": "ris.example"}, "BindAddress: expected an IP address"),
        ({"AllowedHosts": ["::1", "ris"]}, r"AllowedHosts\[1\]"),
        ({"DefaultCharacterSet": "8859/11"}, "DefaultCharacterSet: unknown"),
        ({"Fields": {"AccesionNumber": "OBR-3"}}, 'Did you mean "AccessionNumber"'),
        ({"Fields": {"AccessionNumber": "OBR3"}}, "Fields.AccessionNumber: expected a place"),
        ({"Fields": {"ReferencedStudySequence": "OBR-3"}}, "cannot be taken"),
        ({"Fields": {"ScheduledProcedureStepStartDate": "OBR-7"}}, "StartDateTime"),
        ({"Values": {"PatientSex": {"W": "F"}}}, "Values.PatientSex: expected a field"),
        ({"Values": {"PID-8": {"W": "F", "w ": "M"}}}, 'Values.PID-8: "w " has another result'),
        ({"Values": {"PID-8": {"W": "F"}, "PID-8.1": {"W": "M"}}}, "PID-8.1: .* another result"),
        ({"Constants": {"Modality": "CT"}, "DefaultModality": "cr"}, "contradicts DefaultModality"),
        ({"Constants": {"PatientID": "1"}}, "Constants.PatientID: .* the same for all"),
        ({"Constants": {"InstitutionName": "x" * 65}}, "at most 64"),
        ({"DefaultModality": "X-ray"}, "DefaultModality: takes letters"),
        ({"Journal": {"MaxMegabytes": 0}}, "Journal.MaxMegabytes"),
        ({"Stations": [{"Aet": "A" * 17}]}, r"Stations\[0\].Aet: takes at most 16"),
        ({"Procedures": {"X": {"Radiopharmaceutical": {"Agent": "FGD"}}}}, "X.Radio.*Agent"),
        (
            {"Procedures": {"X": {"Radiopharmaceutical": {"StartDateTime": "202701050830"}}}},
            "belongs to one order",
        ),
    ],
)
def test_a_bad_setting_is_named(site, settings, words):
    with pytest.raises(InvalidField, match=words):
        site.configure(**settings)


@pytest.mark.parametrize(("sent", "meant"), [("W", "F"), ("H", "M")])
def test_the_values_of_a_field_and_of_its_first_component_both_count(site, sent, meant):
    site.configure(Values={"PID-8": {"W": "F", "w": "F"}, "PID-8.1": {"H": "M"}})
    site.accept(order(segment("PID", f3="P1", f8=sent)))
    assert site.item.tags["PatientSex"] == meant
