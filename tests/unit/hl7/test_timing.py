"""Messages apply in the order of MSH-7, however they arrive."""

import itertools

import pytest

from tests.support.hl7 import fdg_order, message

PID = "PID|||P1001^^^HOSPITAL"


def new(sent):
    return fdg_order(start="202701060900", sent=sent)


def change(sent, *segments, orc="XO|PLA1001"):
    return message("ORM^O01", PID, f"ORC|{orc}", *segments, sent=sent)


def move(sent, clock):
    return fdg_order(control="XO", start=f"20270106{clock}", observations=(), sent=sent)


def at(hour):
    return f"20270105{hour:02}0000"


STORIES = {
    "changes": [new(at(1)), move(at(2), "1000"), move(at(3), "1100")],
    "cancelled": [new(at(1)), move(at(2), "1000"), change(at(3), orc="CA|PLA1001")],
    "ordered anew": [new(at(1)), change(at(2), orc="CA||FLA1001"), fdg_order(sent=at(3))],
    "held": [new(at(1)), change(at(2), orc="HD|PLA1001"), change(at(3), orc="RL|PLA1001")],
    "completed": [
        new(at(1)),
        change(at(2), orc="SC|PLA1001|||IP"),
        change(at(3), orc="SC|PLA1001|||CM"),
    ],
    "dose, then start": [
        new(at(1)),
        fdg_order(control="XO", observations=["OBX|1|NM|123006^^DCM||200|MBq"], sent=at(2)).replace(
            "OBX|1", "OBX|1|CE|349358000^^SCT||35321007^^SCT\rOBX|2"
        ),
        move(at(3), "1100"),
    ],
    "renamed": [
        new(at(1)),
        message("ADT^A08", f"{PID}||Zwei||19600215", sent=at(2)),
        message("ADT^A08", f"{PID}||Drei", sent=at(3)),
    ],
    "renamed, then changed": [
        new(at(1)),
        message("ADT^A08", f"{PID}||Zwei", sent=at(2)),
        move(at(3), "1100"),
    ],
}


def outcome(site, messages):
    with site.worklist.edit() as store:
        for table in ("worklist_items", "worklist_marks", "hl7_messages", "hl7_history"):
            store.transaction.run(f"DELETE FROM {table}")
    return [(item.tags, item.state) for item in site.accept(*messages).items]


@pytest.mark.parametrize("story", STORIES.values(), ids=STORIES)
def test_every_order_of_arrival_gives_the_same_list(site, story):
    expected = outcome(site, story)
    assert expected != outcome(site, story[:1]) or story is STORIES["held"]
    for incoming in itertools.permutations(story):
        assert outcome(site, incoming) == expected


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [
        ("20270105080000", "20270105075959", "1000"),
        ("20270105080000", "20270105080000", "1100"),
        ("20270105080000.5", "20270105080000.25", "1000"),
        ("20270105080030", "202701050800", "1100"),
        ("20270105080000", "20270105", "1100"),
        ("20270105080000", "", "1100"),
        ("", "20200101000000", "1100"),
        ("20270105080000+0000", "20270105083000", "1000"),
        # The clocks repeat the hour from two to three.
        ("20271031025000", "20271031021000", "1100"),
        ("20271031021000+0100", "20271031025000+0200", "1000"),
        ("20271031025000+0200", "20271031021000+0100", "1100"),
        ("20271031030000", "20271031025000", "1000"),
        ("20271031021000", "20271031015000", "1000"),
    ],
)
def test_what_is_not_known_to_be_older_wins_by_arriving_last(site, first, second, winner):
    site.accept(move(first, "1000"), move(second, "1100"))
    assert site.item.step["ScheduledProcedureStepStartTime"] == f"{winner}00"
    assert ("later messages came first" in site.warnings) == (winner == "1000")


def test_a_late_message_shows_nobody_a_passing_state(site_on_each_database):
    site, changes = site_on_each_database, []
    site.accept(new(at(1)), move(at(3), "1100"))
    site.worklist.listeners.of_items.append(lambda _, change: changes.append(change))
    site.accept(move(at(2), "2300"), change(at(0), orc="CA|PLA1001"))
    assert changes == []


def test_her_cancelled_order_may_arrive_after_its_number_has_become_his(site):
    his = fdg_order(patient_id="P2", name="Brandt^Otto", observations=(), sent=at(3))
    site.accept(change(at(2), orc="CA|PLA1001"), his, new(at(1)))
    assert (site.item.patient_id, site.item.tags.get("PatientWeight")) == ("P2", None)


@pytest.mark.parametrize(
    ("offset", "start", "warned"),
    [
        ("+0000", "0900", True),
        ("+0000", "0800+0000", False),
        ("+0100", "0900", False),
        ("", "0900", False),
    ],
)
def test_a_start_is_in_the_site_s_zone_whatever_msh_7_says(site, offset, start, warned):
    site.accept(move(at(1) + offset, start))
    assert site.item.step["ScheduledProcedureStepStartTime"] == "090000"
    assert ("Worklist.TimeZone" in site.warnings) == warned
