"""These tests give a merged ID to somebody else, undo merges, and name the wrong person."""

import itertools
import json
import random
import re

import pytest

from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.journal import add_routes
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router
from orthanc_conformance.worklist.order import completed, for_survivor
from tests.support import worklist_site
from tests.support.hl7 import message
from tests.support.worklist import item as rest_order
from tests.unit.hl7.test_patients import EVA, HER_MOTHER, ILONA, OTTO, adt, order, patients

HER_TWIN, UNKNOWN = "Varga^Vera||19610304|F", "Unknown^Female|||F"
HERS, HIS = ("8", "Varga^Ilona"), ("7", "Brandt^Otto")


def at(hour, day=5):
    return {"sent": f"202701{day:02}{hour:02}00"}


def unlink(one, other, **header):
    pids = (f"PID|||{id}||{who}" for id, who in (one, other))
    return message("ADT^A37", *pids, **header)


def name(who):
    return who.partition("|")[0]


def apply_again(site, entry, **body):
    add_routes(router := Router(site.metrics), site.receiver)
    path = f"/conformance/hl7/messages/{entry['ID']}/apply"
    response = router.handle(HttpRequest("POST", path, body=json.dumps(body).encode()))
    return response.status, json.loads(response.body)


@pytest.mark.parametrize(
    "who", [OTTO, EVA, HER_MOTHER, HER_TWIN, "Marsh^Eva", "Varga^Ilona||19880712|F", "Unknown|||M"]
)
@pytest.mark.parametrize("sent", ["202701050900", "202701050800", "20270105", "202701050700", ""])
def test_another_person_keeps_a_merged_id_whenever_the_messages_say_they_were_sent(site, who, sent):
    site.accept(order("8"), adt("A40", "8", prior="7", **at(8)), adt("A08", "7", who, sent=sent))
    assert "the merge is not followed" in site.warnings
    site.accept(order("7", who, "A2", sent=sent))
    assert patients(site) == {"A1": HERS, "A2": ("7", name(who))}


@pytest.mark.parametrize(
    "who", [ILONA, "Lind^Ilona||19610304|F", "Varga^Ilona||19610403|F", UNKNOWN, ""]
)
def test_the_survivor_is_still_found_under_the_merged_id(site, who):
    site.accept(adt("A40", "8", prior="7", **at(8)), order("7", who, **at(9)))
    assert patients(site) == {"A1": HERS}


@pytest.mark.parametrize(
    "messages",
    [
        [order("7", UNKNOWN, "A2", **at(9, day=7))],
        [order("7", "Trauma^Bravo|||F", "A2", **at(9))],
        [adt("A04", "7", UNKNOWN, **at(9)), order("7", UNKNOWN, "A2", **at(10))],
        [adt("A08", "7", OTTO, **at(9)), order("7", "", "A2", **at(10))],
    ],
)
def test_the_next_emergency_patient_keeps_the_id(site, messages):
    site.accept(order("7", UNKNOWN), adt("A40", "8", prior="7", **at(8)), *messages)
    assert {item.accession: item.patient_id for item in site.items} == {"A1": "8", "A2": "7"}
    site.accept(order("7", UNKNOWN, control="CA", **at(11, day=7)))
    assert site.item.accession == "A2"


def test_a_placeholder_under_the_merged_id_does_not_rename_the_survivor(site):
    site.accept(order("7", UNKNOWN), adt("A40", "8", prior="7"), adt("A08", "7", UNKNOWN, **at(9)))
    assert patients(site) == {"A1": HERS}


def test_her_orders_tell_who_she_is_if_the_merge_does_not(site):
    site.accept(adt("A40", "8", "", "7"), order("8"), order("7", OTTO, "A2", **at(9)))
    assert patients(site) == {"A1": HERS, "A2": HIS}
    with site.worklist.edit() as store:
        tags = Patient.stated("7", name="Marsh^Eva").tags()
        assert for_survivor(store.patients, tags) == tags


@pytest.mark.parametrize("incoming", list(itertools.permutations(range(3))))
def test_a_late_or_repeated_merge_leaves_the_next_patient_s_order(site, incoming):
    story = [order("7", UNKNOWN), adt("A40", "8", prior="7", **at(8))]
    story += [order("7", OTTO, "A2", **at(9))]
    site.accept(*(story[number] for number in incoming), adt("A40", "8", prior="7", **at(10)))
    assert patients(site) == {"A1": HERS, "A2": HIS}
    (held,) = site.journal(limit=1)[0]["Held"]
    apply_again(site, site.journal(limit=1)[0], ReplacePatientOf=[held["ID"]])
    assert patients(site) == {"A1": HERS, "A2": HERS}


@pytest.mark.parametrize("who", [OTTO, ILONA])
@pytest.mark.parametrize("incoming", list(itertools.permutations(range(4))))
def test_an_a37_undoes_a_merge_in_whatever_order_the_messages_come(site, incoming, who):
    story = [order("7", who), adt("A40", "8", prior="7", **at(8))]
    story += [unlink(("8", ILONA), ("7", who), **at(9)), order("7", who, "A2", **at(10))]
    site.accept(order("8", number="A3"), *(story[number] for number in incoming))
    assert patients(site) == {"A1": ("7", name(who)), "A2": ("7", name(who)), "A3": HERS}


def test_a_returned_order_has_nothing_of_the_survivor_and_stays_returned(site_on_each_database):
    site = site_on_each_database
    before = site.accept(order("7", OTTO) + "OBX|1|NM|29463-7||90|kg").item
    site.accept(adt("A40", "8", prior="7") + "OBX|1|NM|29463-7||55|kg\rAL1|1||Latex")
    assert "A1 passes from Brandt^Otto to Varga^Ilona" in site.warnings
    merge = site.journal(limit=1)[0]
    assert site.accept(unlink(("7", OTTO), ("8", ILONA))).item == before
    assert "has undone this merge" in apply_again(site, merge)[1]["Warnings"][0]
    assert site.item == before
    undoing = site.journal(show="warnings")[1]
    site.accept(adt("A40", "8", prior="7"))
    assert apply_again(site, undoing)[0] == 200
    assert patients(site) == {"A1": HERS}


@pytest.mark.parametrize(("undone", "owner"), [("78", "7"), ("79", "7"), ("89", "8"), ("69", "9")])
def test_an_a37_undoes_one_link_of_a_chain(site, undone, owner):
    site.accept(order("7"), adt("A40", "8", prior="7"), adt("A40", "9", prior="8", **at(8)))
    site.accept(unlink(*((id, ILONA) for id in undone), **at(9)))
    assert site.item.patient_id == owner


def test_a_merge_that_is_undone_without_an_a37(site):
    site.accept(order("7", OTTO), order("8", number="A2"), adt("A40", "8", prior="7", **at(8)))
    site.accept(adt("A28", "7", OTTO, **at(9)))
    assert "that merge moved A1" in site.warnings
    site.accept(order("7", OTTO, "A3", **at(10)), adt("A40", "7", OTTO, "8", **at(11)))
    assert patients(site) == {"A1": HIS, "A2": HERS, "A3": HIS}


def test_a_merge_that_release_1_1_0_stored(site_on_each_database):
    site = site_on_each_database.accept(order("8"))
    survivor = site.item.patient
    with site.worklist.edit() as store:
        store.transaction.run(
            "INSERT INTO patient_merges (id, prior_id, survivor_id, prior, survivor, sent, revived,"
            " received) VALUES ('key', '7', '8', :prior, :survivor, 1, 1e18, 1)",
            prior=json.dumps({"PatientID": "7"}),
            survivor=json.dumps(survivor.tags()),
        )
    assert patients(site.accept(order("7", OTTO, "A2"))) == {"A1": HERS, "A2": HIS}
    site.accept(unlink(("7", OTTO), ("8", ILONA)))
    assert "the merge may have moved A1" in site.warnings


@pytest.mark.parametrize(
    "content",
    [
        *(adt(event, "8", OTTO) for event in ("A04", "A08", "A28", "A31")),
        *(order("8", OTTO, control=control) for control in ("NW", "XO", "SC")),
        adt("A40", "8", OTTO, "7"),
        adt("A08", "8", "Unknown^Male||19700101|M"),
    ],
)
def test_a_change_of_name_birth_date_and_sex_waits_for_a_person(site, content):
    before = site.accept(order("8")).item
    assert (site.send(content).field("ERR", 2), site.item) == ("PID^1^5", before)
    assert "hl7_patient_changes_held_total 1" in site.metrics.exposition().decode()
    (entry,) = site.journal(show="refused")
    assert [held["Before"]["PatientName"] for held in entry["Held"]] == ["Varga^Ilona"]
    assert apply_again(site, entry)[1]["Answer"] == "AE"
    assert apply_again(site, entry, ReplacePatientOf=["another item"])[0] == 409
    assert apply_again(site, entry, ReplacePatientOf=[before.id])[1]["Answer"] == "AA"
    assert (site.item.patient.sex, site.journal(show="refused")) == ("M", [])


def test_two_people_under_one_id_each_get_their_own_updates(site):
    site.accept(adt("A08", "8", OTTO, **at(9)), order("8"), order("8", OTTO, "A2"))
    site.accept(adt("A08", "8", "Lind^Ilona||19610304|F", **at(10)))
    assert patients(site) == {"A1": ("8", "Lind^Ilona"), "A2": ("8", "Brandt^Otto")}
    assert "A2 is another person's order" in site.warnings


@pytest.mark.parametrize(
    ("before", "warned"), [("Trauma^Alpha||19700101|F", False), (OTTO[:-1], True)]
)
def test_a_placeholder_or_a_smaller_change_is_applied(site, before, warned):
    site.accept(order("8", before), adt("A08", "8", "Lind^Jan||19820505|M"))
    assert (site.item.patient.name, bool(site.warnings)) == ("Lind^Jan", warned)


def test_a_rest_call_cannot_put_another_person_under_an_item_s_id(site):
    item = site.accept(order("8")).item
    his = Patient.stated("8", name="Brandt^Otto", birth_date="19480911", sex="M").tags()
    with pytest.raises(InvalidField, match="delete it and create it again"):
        completed(item.id, item.tags | his, item)


def test_undoing_a_merge_returns_a_rest_order_that_came_under_the_merged_id(site):
    site.accept(adt("A40", "8", ILONA, prior="7", **at(8)))
    rest = worklist_site.Site(site.database)
    rest.create(rest_order(PatientID="7", PatientName=name(ILONA), PatientBirthDate="19610304"))
    assert site.item.patient_id == "8"
    site.accept(unlink(("8", ILONA), ("7", ILONA), **at(9)))
    assert site.item.patient_id == "7"


@pytest.mark.parametrize("seed", range(60))
def test_no_order_ever_has_one_person_s_name_under_another_s_id(site, seed):
    """Four people take turns with two temporary IDs, and each is then merged into their own ID.

    Messages come late, are sent twice, are undone by A37, and are applied again from the journal.
    While a person's merge is delayed, the next person's messages look like corrections. An order
    may then pass to that person as a whole, but never in silence.
    """
    chance = random.Random(seed)
    own = dict(zip("PQRS", (ILONA, OTTO, EVA, HER_MOTHER), strict=True))
    clock = (f"20270105{minute // 60:02}{minute % 60:02}" for minute in itertools.count(60))
    stream, placed_for = [], {}

    def place(id, person):
        placed_for[number := f"A{len(placed_for)}"] = person
        stream.append(order(id, own[person], number, sent=next(clock)))

    for person in chance.choices(list(own), k=6):
        temporary, who = chance.choice(["T1", "T2"]), own[person]
        place(temporary, person)
        for _ in range(chance.randint(1, 2)):
            prior = chance.choice([temporary, f"{temporary}||||||{name(who)}"])
            event = chance.choice(["A40", "A47"])
            stream.append(adt(event, person, who, prior, sent=next(clock)))
        if chance.random() < 0.2:
            stream.append(unlink((person, who), (temporary, who), sent=next(clock)))
            stream.append(adt("A40", person, who, temporary, sent=next(clock)))
        place(chance.choice([person, temporary]), person)
        stream.append(adt("A08", chance.choice([person, temporary]), who, sent=next(clock)))
    stream += chance.sample(stream, 3)
    arrivals = {number: number + chance.choice([0, 0, 0, 3, 12]) for number in range(len(stream))}
    in_order, flagged = seed % 3 == 0, set()
    for number in arrivals if in_order else sorted(arrivals, key=arrivals.get):
        assert site.send(stream[number]).code != "AR"
        if (troubled := site.journal(show="warnings")) and chance.random() < 0.2:
            assert apply_again(site, chance.choice(troubled))[0] == 200
        flagged |= set(re.findall(r"(A\d+) passes", str(site.journal(limit=2))))
        for item in site.items:
            (named,) = (person for person in own if name(own[person]) == item.patient.name)
            assert item.patient_id in (named, "T1", "T2")
            assert named == placed_for[item.accession] or (
                item.accession in flagged and not in_order
            )
    assert len(site.items) == len(placed_for)
