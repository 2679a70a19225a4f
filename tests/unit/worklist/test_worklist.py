import time

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, STATIONS, STEP_ID
from orthanc_conformance.worklist.item import ItemSource, ItemState
from orthanc_conformance.worklist.store import ItemFilter
from tests.support.worklist import FDG, STEPS, item, query
from tests.support.worklist_site import Site

DAY = 86400


@pytest.fixture
def site(database):
    return Site(database)


@pytest.fixture
def wait(monkeypatch):
    """Moves the clock on by some days."""

    def move(days):
        then = time.time() + days * DAY
        monkeypatch.setattr(time, "time", lambda: then)

    return move


def rows(database, table):
    with database.read() as transaction:
        return transaction.run(f"SELECT COUNT(*) FROM {table}")[0][0]


def test_the_indexes_hide_no_match(site):
    site.create(item({STATIONS: "CT_1\\pet1"}, PatientName="Straße^Zoë", AccessionNumber="A%"))
    site.create(item({STATIONS: "CTX1", START_DATE: "20270106"}, AccessionNumber="B"))
    for keys in ({"PatientName": "STRASSE^*"}, {"AccessionNumber": "A%"}, {"PatientName": "*zoË"}):
        assert site.find(**keys).accessions == ["A%"]
    for step in ({STATIONS: "CT_1"}, {STATIONS: "pet?"}, {START_DATE: "-20270105"}):
        assert site.find(step).accessions == ["A%"]
    assert site.find({START_DATE: "20270105\\20270106"}).accessions == ["A%", "B"]
    assert site.find({STATIONS: "PET1"}).accessions == []


@pytest.mark.parametrize("key", ['é"!_%1', 'é"!_*', "*1", '?"*', 'X\\é"!_%1'])
def test_a_key_without_an_index_finds_its_item(site, key):
    site.create(item(RequestedProcedureID='é"!_%1'))
    site.create(item(RequestedProcedureID="other", AccessionNumber="B"))
    assert site.find(RequestedProcedureID=key).accessions == ["A1"]


def test_a_started_step_stays_and_a_finished_one_leaves_alone(site):
    site.create(item())
    site.create(item({STEP_ID: "S2"}))
    site.mark(ItemState.STARTED)
    started = site.find({"ScheduledProcedureStepStatus": "STARTED"}).only
    assert started[STEPS][0].ScheduledProcedureStepID == "S1"
    site.mark(ItemState.COMPLETED)
    assert site.find().only[STEPS][0].ScheduledProcedureStepID == "S2"


def test_no_new_version_of_an_order_brings_a_finished_step_back(site):
    id = site.create(item())
    site.mark(ItemState.DISCONTINUED)
    site.ok("DELETE", f"/{id}")
    site.create(item())
    assert site.find().accessions == []
    site.ok("PUT", f"/{id}", {"Tags": item({STEP_ID: "NEW"}, StudyInstanceUID="1.9")})
    assert site.find().accessions == []


def test_a_mark_without_step_id_means_the_only_step(site):
    site.create(item())
    for step_id in ("S1", "S2"):
        site.create(item({STEP_ID: step_id}, AccessionNumber="TWO", StudyInstanceUID="1.2"))
    site.mark(ItemState.COMPLETED, step_id="")
    site.mark(ItemState.COMPLETED, "1.2", step_id="")
    assert site.find().accessions == ["TWO", "TWO"]


def test_an_edit_that_raises_leaves_nothing(site):
    def edit():
        with site.worklist.edit() as store:
            store.put("a", ItemSource.HL7, item())
            raise KeyError

    with pytest.raises(KeyError):
        edit()
    assert site.find().accessions == []


def test_putting_the_same_again_changes_nothing(site):
    tags = item(PlacerOrderNumberImagingServiceRequest="PL1")
    with site.worklist.edit() as store:
        assert [store.put("a", ItemSource.HL7, tags) for _ in range(2)] == [True, False]
        assert [each.tags for each in store.select(ItemFilter(placer="PL1"))] == [tags]


def test_orders_are_found_by_study_before_accession_number_in_any_state(site):
    site.create(item())
    site.create(item(PatientID="P2", StudyInstanceUID="1.2"))
    site.mark(ItemState.COMPLETED)
    assert [each.patient_id for each in site.worklist.orders("1.2.3.1", "A1")] == ["P1"]
    assert len(site.worklist.orders("9.9", "A1")) == 2
    assert site.worklist.orders("", "") == []


def test_an_item_expires_after_its_start_or_its_last_change(site, database, wait):
    in_ten_days = time.strftime("%Y%m%d", time.gmtime(time.time() + 10 * DAY))
    site.create(item({START_DATE: "20200101"}), Radiopharmaceutical=FDG)
    site.create(item({START_DATE: in_ten_days}, AccessionNumber="LATER", StudyInstanceUID="1.2"))
    site.ok("POST", "/hot-lab", {"AccessionNumber": "A1", "PatientWeight": 70})
    site.mark(ItemState.STARTED)
    wait(6)
    site.worklist.tidy()
    assert site.find().accessions == ["A1", "LATER"]
    wait(2)
    assert site.find().accessions == ["LATER"]
    site.worklist.tidy()
    tables = ("worklist_items", "worklist_marks", "hot_lab_entries")
    assert [rows(database, table) for table in tables] == [1, 0, 0]
    wait(11)
    assert site.find().accessions == []


def test_a_finished_step_is_remembered_as_long_as_its_item(site, wait):
    site.create(item({START_DATE: "20990101"}))
    site.mark(ItemState.COMPLETED)
    wait(30)
    site.worklist.tidy()
    assert site.find().accessions == []


def test_limit_answers_says_whether_it_cut(database):
    site = Site(database, LimitAnswers=2)
    outcomes = []
    for number in range(3):
        site.create(item(AccessionNumber=f"A{number}"))
        answers = site.worklist.find(query(), "PET1")
        outcomes.append((len(answers.tags), answers.complete))
    assert outcomes == [(1, True), (2, True), (2, False)]


def test_filter_issuer_aet_shows_a_station_only_its_own_steps(database):
    site = Site(database, FilterIssuerAet=True)
    site.create(item({STATIONS: "PET1\\PET2"}))
    site.create(item({STATIONS: "CT1"}, AccessionNumber="CT"))
    assert site.find(calling_aet="PET2").accessions == ["A1"]
    assert site.find({STATIONS: "CT1"}, calling_aet="PET2").accessions == []


def test_a_start_with_an_offset_is_moved_to_the_sites_zone(site):
    site.create(item({"ScheduledProcedureStepStartTime": "2330"}, TimezoneOffsetFromUTC="+0000"))
    answer = site.find({START_DATE: "20270106"}, TimezoneOffsetFromUTC="").only
    assert answer[STEPS][0].ScheduledProcedureStepStartTime == "003000"
    assert answer.TimezoneOffsetFromUTC == "+0100"
