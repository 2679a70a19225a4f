"""Orders as real systems spell them: what is taken, what is derived, and what is warned of."""

import pytest

from orthanc_conformance.hl7.effects import flattened
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.origins import origin_of
from orthanc_conformance.worklist.item import ChangeCause, ItemState
from tests.support.hl7 import Ack, fdg_order, message, segment

START = "ScheduledProcedureStepStartDate"
DESCRIPTION = "ScheduledProcedureStepDescription"
LEFT, RIGHT = "KNL^MR knee left^L", "KNR^MR knee right^L"


def order(control="NW", *more, pid=None, orc=None, **obr):
    return message(
        "ORM^O01",
        segment("PID", **{"f3": "P1", **(pid or {})}),
        segment(
            "ORC", **{"f1": control, "f2": "PL1", "f3": "FL1", "f7": "^^^20270106", **(orc or {})}
        ),
        segment("OBR", **{"f4": LEFT, "f18": "A1", "f24": "MR", **obr}),
        *more,
    )


@pytest.mark.parametrize(
    ("content", "keyword", "words"),
    [
        (order(pid={"f8": "W"}), "PatientSex", "PID-8: expected F, M"),
        (order(pid={"f7": "19600230"}), "PatientBirthDate", "no such day"),
        (order(pid={"f5": r"M\XFC\ller"}), "PatientName", "hexadecimal"),
        (order(pid={"f5": "~" * 100}), "PatientName", "at most 100"),
        (order(pid={"f18": "V" * 65}), "AdmissionID", "at most 64"),
        (order(pid={"f3": "P1~" + "9" * 65}), "OtherPatientIDsSequence", "further identifier"),
        (order(f24="X-RAY"), "Modality", "letters, digits"),
        (order("NW", segment("IPC", f9="A" * 17)), "ScheduledStationAETitle", "at most 16"),
        (order("NW", "OBX|1|NM|29463-7||70"), "PatientWeight", "units kg"),
        (order("NW", "OBX|1|NM|29463-7||unknown|kg"), "PatientWeight", "a number"),
        (order("NW", "OBX|1|NM|8302-2||172|m"), "PatientSize", "its unit"),
        (order(orc={"f5": "Final"}), "ScheduledProcedureStepStatus", "ORC-5"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_bad_minor_field_is_left_out_with_a_warning(site, content, keyword, words):
    assert keyword not in flattened(site.accept(content).item)
    assert words in site.warnings


@pytest.mark.parametrize("field", ["f18", "f19", "f20"])
def test_ids_that_do_not_fit_get_stand_ins_that_later_messages_find(site, field):
    one, other = ({field: f"STEP-20270106-0000{n}"} for n in (1, 2))
    kept = site.accept(order(**one)).item
    assert "stands in" in site.warnings
    assert max(map(len, (kept.accession, kept.step_id, kept.tags["RequestedProcedureID"]))) <= 16
    assert len(site.accept(order(**other)).items) == 2
    assert site.accept(order("CA", **other)).item == kept


@pytest.mark.parametrize("uid", ["abc", "1.2.03"])
def test_a_study_uid_that_is_none_is_derived(site, uid):
    assert site.accept(order("NW", f"ZDS|{uid}")).item.study_uid.startswith("2.25.")
    assert "ZDS-1" in site.warnings


@pytest.mark.parametrize(
    ("orc", "obr", "start"),
    [
        ({"f7": ""}, {"f6": "202701081400"}, "2027-01-08 14:00"),
        ({"f7": ""}, {"f7": "202701081400"}, "2027-01-08 14:00"),
        ({"f7": ""}, {"f6": "202701011000", "f7": "202701081400"}, "2027-01-08 14:00"),
        ({"f7": ""}, {"f6": "202701081400", "f7": "202701011000"}, "2027-01-08 14:00"),
        ({"f7": "202701081400", "f9": "202701041200"}, {}, "2027-01-08 14:00"),
        ({"f7": "1", "f9": "202701050600"}, {}, "2027-01-05 06:00"),
        ({"f7": "", "f9": "202701041200"}, {}, "2027-01-05 07:00"),
        ({"f7": "", "f9": "202701050600", "f15": "20240311"}, {}, "2027-01-05 06:00"),
        ({"f7": "", "f9": "202701050600", "f15": "202701081400"}, {}, "2027-01-08 14:00"),
        ({}, {"f6": "202701081400"}, "2027-01-06 00:00"),
        ({"f7": "", "f9": "202701050600"}, {"f6": "R"}, "2027-01-05 06:00"),
        ({"f7": "^^^202701082561"}, {}, "2027-01-08 00:00"),
        ({"f7": "^^^08/01/2027"}, {"f27": "^^^202701081400"}, "2027-01-08 14:00"),
    ],
)
def test_the_start_is_found_wherever_it_is(site, orc, obr, start):
    assert f"{site.accept(order(orc=orc, **obr)).item.start(site.worklist.zone):%F %R}" == start


def test_a_day_that_is_uncertain_is_refused(site):
    assert site.send(order(orc={"f7": ""}, f6="08/01/2027")).field("ERR", 2) == "OBR^1^6"


def test_a_status_message_makes_an_order_but_moves_none_by_obr_6(site):
    assert site.accept(order("SC")).item.step[START] == "20270106"
    assert site.accept(order("SC", orc={"f7": ""}, f6="20261201")).item.step[START] == "20270106"


@pytest.mark.parametrize(
    ("section", "modality"),
    [("NMR", "MR"), ("nms", "NM"), ("RUS", "US"), ("RX", "DX"), ("RAD", None), ("", None)],
)
def test_a_service_section_becomes_a_modality(site, section, modality):
    assert site.accept(order(f24=section)).item.step.get("Modality") == modality
    assert ("no station" in site.warnings) == (modality is None)


def test_a_section_that_the_site_s_stations_go_by_stays(site):
    site.configure(Stations=[{"Match": {"Modality": "RAD"}, "Aet": "XRAY"}])
    assert site.accept(order(f24="RAD")).item.step["ScheduledStationAETitle"] == "XRAY"
    assert site.warnings == ""
    site.accept(order("XO"))
    assert "No rule in Hl7.Stations" in site.warnings


def test_tables_constants_and_the_default_modality(site):
    site.accept(order(f24="LAB"))
    assert "LAB is no DICOM modality" in site.warnings
    site.configure(
        Values={
            "PID-8": {"w": "F"},
            "PID-3.4": {"01": "NORTH"},
            "ORC-1": {"NEU": "NW"},
            "OBR-24": {"LAB": ""},
        },
        Constants={"InstitutionName": "General", "ScheduledStationAETitle": "ANY"},
        DefaultModality="cr",
    )
    site.accept(order("CA"), order("NEU", pid={"f3": "P1^^^01", "f8": "W"}, f24="LAB"))
    expected = {"PatientSex": "F", "IssuerOfPatientID": "NORTH", "Modality": "CR"}
    expected |= {"InstitutionName": "General", "ScheduledStationAETitle": "ANY"}
    assert expected.items() <= flattened(site.item).items()
    assert site.warnings == ""
    assert site.accept(order("XO")).item.step["Modality"] == "MR"


@pytest.mark.parametrize(
    "names", ["Old^^^^^^M~Now^^^^^^L", "Old^^^^^^A~Now", "Now~Old", "Old~Now^^^^^^L"]
)
def test_the_legal_name_counts(site, names):
    assert site.accept(order(pid={"f5": names})).item.tags["PatientName"] == "Now"


def test_the_id_may_be_in_pid_2_and_allergies_need_no_setting(site):
    allergies = ("AL1|1|DA|7980^Penicillin", "AL1|2|DA|IODINE")
    item = site.accept(order("NW", *allergies, pid={"f2": "P2", "f3": ""})).item
    assert (item.patient_id, item.tags["Allergies"]) == ("P2", "Penicillin\\IODINE")


def test_an_order_with_no_orc_is_listed(site):
    obr = segment("OBR", f3="FL1", f4=LEFT, f7="202701081400")
    assert site.accept(message("ORM^O01", "PID|||P1", obr)).item.step[START] == "20270108"
    assert "ORC: the segment is missing" in site.warnings


def test_an_order_with_no_number_is_listed_once(site):
    unnumbered = {"orc": {"f2": "", "f3": ""}, "f18": ""}
    assert site.accept(order(**unnumbered), order(**unnumbered)).item.accession in site.warnings
    assert len(site.accept(order(f4=RIGHT, **unnumbered)).items) == 2


@pytest.mark.parametrize("control", ["NW", "XO"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"f4": RIGHT}),
        ({"f44": LEFT}, {"f4": RIGHT}),
        ({"f44": "P7^Knee, left"}, {"f4": RIGHT}),
        ({"f44": LEFT}, {"f4": "", "f44": RIGHT}),
        ({"f4": "KN^knee left", "f44": "KN^knee left"}, {"f4": "KN^knee right"}),
        ({"f4": "^^^^knee left", "f44": "^knee left"}, {"f4": "^^^^knee right"}),
        ({"f4": f"KNL^{'long ' * 20}left"}, {"f4": RIGHT}),
    ],
)
def test_a_corrected_side_leaves_no_word_of_the_other(site, control, before, after):
    shown = str(site.accept(order(**before), order(control, **after)).item.tags)
    assert "right" in shown
    assert "left" not in shown


def test_another_procedure_replaces_only_what_is_waiting_and_not_named_again(site):
    site.accept(order(), order("NW", segment("OBR", f4=LEFT, f18="A1"), f4=RIGHT))
    assert len(site.items) == 2
    site.accept(order("CA", f4=RIGHT), order("SC", orc={"f5": "CM"}), order(f4="HIP^Hip"))
    states = {item.step[DESCRIPTION]: item.state for item in site.items}
    assert states == {"MR knee left": ItemState.COMPLETED, "Hip": ItemState.SCHEDULED}


def test_a_cut_shows_and_keeps_the_side_and_the_whole_text(site):
    whole = "MR arthrography of the shoulder with intra-articular contrast agent, LEFT"
    step = site.accept(order(f4=f"SH^{whole}")).item.step
    assert step[DESCRIPTION] == "MR arthrography of the shoulder with intra-ar...rast agent, LEFT"
    assert step["CommentsOnTheScheduledProcedureStep"] == whole


@pytest.mark.parametrize("other", [{"f19": "ROOM2"}, {"f20": "2"}, {"f18": "B7"}, {"f4": RIGHT}])
def test_a_cancellation_finds_the_only_step_whatever_else_it_says(site, other):
    ids = {"f19": "ROOM1", "f20": "1"}
    assert site.accept(order(**ids), order("CA", **ids | other)).items == []


def test_a_cancellation_that_fits_none_of_several_steps_is_refused(site):
    site.accept(order(f20="1"), order(f20="2"))
    assert (site.send(order("CA", f20="3")).code, len(site.items)) == ("AE", 2)


@pytest.mark.parametrize("hold", ["HD", "OH", "HR", "CR"])
def test_a_release_brings_back_all_steps_of_a_held_order(site, hold):
    assert site.accept(order(f20="1"), order(f20="2"), order(hold)).items == []
    assert [item.state for item in site.accept(order("RL")).items] == [ItemState.SCHEDULED] * 2


def test_a_test_message_is_warned_of_or_refused(site):
    site.accept(fdg_order().replace("|P|", "|T|"))
    assert "test message" in site.warnings
    site.configure(RefuseTestMessages=True)
    ack = site.send(fdg_order("A2").replace("|P|", "|D|"))
    assert (ack.code, ack.field("ERR", 3)[:3], len(site.items)) == ("AR", "202", 1)


@pytest.mark.parametrize(
    ("asked", "taken", "faulty", "unsupported"),
    [
        ("|", "AA", "AE", "AR"),
        ("AL|AL", "CA AA", "CA AE", "CR"),
        ("AL|NE", "CA", "CE", "CR"),
        ("AL|", "CA", "CE", "CR"),
        ("NE|AL", "AA", "AE", "AR"),
        ("ER|ER", "", "AE", "CR"),
        ("SU|SU", "CA AA", "", ""),
        ("NE|NE", "", "", ""),
    ],
)
def test_enhanced_acknowledgements(site, asked, taken, faulty, unsupported):
    def answers(content):
        frame = MllpFrame(content.replace("2.5.1||||", f"2.5.1|||{asked}").encode())
        return " ".join(Ack(each.decode()).code for each in site.receiver.answer(frame, "::1"))

    contents = order(), order(pid={"f3": ""}, orc={"f3": "FL2"}), message("ORU^R01")
    assert list(map(answers, contents)) == ["AA", "AE", "AR"]
    site.configure(EnhancedAcknowledgements=True)
    assert list(map(answers, contents)) == [taken, faulty, unsupported]
    assert answers(message("ACK", "MSA|CA|1")) == ""


def test_an_order_keeps_its_origin_and_its_changes_name_their_cause(site):
    causes = []
    site.worklist.listeners.of_items.append(lambda _, change: causes.append(change.cause))
    site.accept(order(orc={"f2": "PL1^CPOE", "f3": "FL1^RIS^1.2^ISO"}), order("XO", orc={"f3": ""}))
    item = site.accept(order("SC", orc={"f2": "PL1^CPOE", "f3": "", "f5": "IP"})).item
    with site.worklist.edit() as store:
        store.mark(
            item.study_uid, item.step_id, item.patient, ItemState.COMPLETED, ChangeCause.SCANNER
        )
        origin = origin_of(store.transaction, item.id)
    assert (origin.placer, origin.filler) == ("PL1^CPOE", "FL1^RIS^1.2^ISO")
    assert (origin.sending_application, origin.receiving_facility) == ("RIS", "IMAGING")
    assert (origin.version, origin.character_set) == ("2.5.1", "UNICODE UTF-8")
    assert causes == [ChangeCause.ORDER, ChangeCause.ORDER, ChangeCause.SCANNER]


@pytest.mark.parametrize(
    ("cancelled", "left"),
    [("FL1^^1.2.2^ISO", 1), ("FL1^^1.2.1^ISO", 0), ("FL1^RIS", 0), ("FL1", 0)],
)
def test_an_order_number_is_its_authority_s_also_by_the_oid_alone(site, cancelled, left):
    site.accept(order(orc={"f3": "FL1^^1.2.1^ISO"}), order("CA", orc={"f3": cancelled}))
    assert len(site.items) == left


def test_under_one_namespace_the_universal_id_has_no_say(site):
    site.accept(order(orc={"f3": "FL1^RIS^A"}), order("CA", orc={"f3": "FL1^RIS^B"}))
    assert site.items == []


def test_a_second_patient_after_an_earlier_exam_is_refused(site):
    second = "PID|||OTHER", "ORC|NW|PL9", segment("OBR", f4=RIGHT, f18="A9")
    ack = site.send(order("NW", "ORC|PR|PL0", *second).replace("ORM^O01", "OMG^O19"))
    assert ("one patient" in ack.problem, site.items) == (True, [])


@pytest.mark.parametrize("patient", [(), ("PID|||OLD", segment("PV1", f15="B6"), "AL1|1||Latex")])
def test_an_earlier_exam_that_an_order_quotes_gives_it_nothing(site, patient):
    prior = *patient, "ORC|PR|PL0", segment("OBR", f4=RIGHT), "OBX|1|NM|29463-7||90|kg"
    expected = site.accept(order()).item
    site.accept(order("NW", *prior, *prior).replace("ORM^O01", "OMG^O19"))
    assert (site.item, site.warnings) == (expected, "")


@pytest.mark.parametrize(
    ("control", "state"), [("SR", "STARTED"), *((c, "SCHEDULED") for c in ("SS", "CN", "LI", "UN"))]
)
def test_of_the_rarer_order_controls_only_a_status_report_counts(site, control, state):
    assert site.accept(order(), order(control, orc={"f5": "IP"})).item.state == state
