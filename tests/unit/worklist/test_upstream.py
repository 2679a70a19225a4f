import socket
import threading

import pytest
from pynetdicom import service_class
from pynetdicom.dsutils import encode

from orthanc_conformance.dicom.keyword_tags import PROTOCOL_CONTEXT, PROTOCOLS, START_DATE
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import upstream
from orthanc_conformance.worklist.item import ItemState
from orthanc_conformance.worklist.upstream import UpstreamUnavailable
from tests.support.worklist import FDG, STEPS, Ris, context_of, dataset, item
from tests.support.worklist_site import Site

ENTRY = {"AccessionNumber": "A1", "Radiopharmaceutical": FDG}


@pytest.fixture
def ris():
    with Ris([item()]) as server:
        yield server


@pytest.fixture
def site(database, ris):
    return Site(database, Upstream=ris.settings)


@pytest.fixture
def impatient(tmp_path, ris):
    database = Database(tmp_path)
    yield Site(database, Upstream=ris.settings | {"TimeoutSeconds": 1})
    database.close()


def test_each_query_is_answered_live(site, ris):
    site.create(item(AccessionNumber="LOCAL", StudyInstanceUID="1.9"))
    assert site.find().accessions == ["A1", "LOCAL"]
    ris.items = [item(PatientName="王^小东", SpecificCharacterSet="GB18030")]
    assert site.find(AccessionNumber="A1").only.PatientName == "王^小东"
    ris.items = []
    assert site.find().accessions == ["LOCAL"]
    assert site.ok("GET")["Total"] == 1
    assert len(site.worklist.orders("1.2.3.1")) == 1


def test_the_ris_gets_the_modalitys_keys_and_title_but_no_protocol_context(site, ris):
    step = {START_DATE: "20270105", PROTOCOLS: [{PROTOCOL_CONTEXT: [{"ValueType": ""}]}]}
    site.find(step, PatientName="Mü*", MedicalAlerts="", calling_aet="PET7")
    [asked] = ris.queries
    assert (asked.SpecificCharacterSet, asked.PatientName) == ("ISO_IR 100", "Mü*")
    assert "MedicalAlerts" in asked
    assert asked[STEPS][0].ScheduledProcedureStepStartDate == "20270105"
    assert asked[STEPS][0].ScheduledProtocolCodeSequence == []
    assert ris.callers == ["PET7"]


def test_the_hot_lab_and_mpps_reach_an_order_that_no_modality_has_asked_for(site, ris):
    site.ok("POST", "/hot-lab", ENTRY)
    ris.items = [item(StudyInstanceUID="1.9")]
    assert context_of(site.find().only)["123006"] == (370e6, "Bq")
    site.mark(ItemState.COMPLETED, "1.9")
    assert site.find().accessions == []


def test_the_list_asks_for_a_day_and_says_when_it_could_not(site, ris):
    assert site.ok("GET", day="2027-01-05")["Total"] == 1
    ris.stop()
    page = site.ok("GET", day="2027-01-05")
    assert page["Total"] == 1
    assert "cannot be reached" in page["Warnings"][0]


def test_while_the_ris_is_down_the_hot_lab_reaches_only_known_orders(site, ris):
    site.find()
    ris.stop()
    assert site.call("POST", "/hot-lab", ENTRY)[0] == 200
    assert site.call("POST", "/hot-lab", ENTRY | {"AccessionNumber": "A2"})[0] == 503


def test_a_failure_after_some_answers_is_a_failure(site, ris):
    ris.respond = lambda: iter([(0xFF00, dataset(item())), (0xA700, None)])
    with pytest.raises(UpstreamUnavailable, match="status 0xA700"):
        site.find()


def test_a_ris_that_never_finishes_is_cut_off(impatient, ris):
    def trickle():
        while not ris.stopping.wait(0.1):
            yield 0xFF00, dataset(item())

    ris.respond = trickle
    with pytest.raises(UpstreamUnavailable, match="within 1 s"):
        impatient.find()


def test_a_ris_that_stalls_within_a_message_is_cut_off(impatient, ris):
    ris.stop()
    with socket.create_server(("127.0.0.1", ris.port)) as server:
        links = []

        def stall():
            links.append(server.accept()[0])
            links[0].sendall(b"\x02\0\0\0\1\0half")

        thread = threading.Thread(target=stall)
        thread.start()
        with pytest.raises(UpstreamUnavailable, match="within 1 s"):
            impatient.find()
        thread.join()
        links[0].close()


def test_answers_of_which_none_can_be_used_are_a_failure_and_withdraw_nothing(site, ris):
    site.find()
    ris.items = [item(**{STEPS: None})]
    with pytest.raises(UpstreamUnavailable, match="none of its answers"):
        site.find()
    assert site.ok("GET")["Total"] == 1
    ris.items.append(item())
    assert site.find().accessions == ["A1"]


def test_answers_up_to_the_limit_all_arrive_and_more_are_a_failure(site, ris, monkeypatch):
    monkeypatch.setattr(upstream, "_MAX_ANSWERS", 20)
    ris.items = [item(AccessionNumber=f"A{n}", StudyInstanceUID=f"1.{n}") for n in range(20)]
    assert len(site.find().accessions) == 20
    ris.items.append(item())
    with pytest.raises(UpstreamUnavailable, match="more than 20 answers"):
        site.find()


@pytest.mark.parametrize("implicit", [True, False])
def test_an_answer_is_read_whichever_vr_encoding_it_has(site, monkeypatch, implicit):
    monkeypatch.setattr(service_class, "encode", lambda answer, *_: encode(answer, implicit, True))
    assert site.find().accessions == ["A1"]


def test_an_unreadable_answer_does_not_cost_the_others(site, ris, monkeypatch):
    def encode_badly(answer, *arguments):
        return b"\xff" * 10 if answer.AccessionNumber == "BAD" else encode(answer, *arguments)

    monkeypatch.setattr(service_class, "encode", encode_badly)
    ris.items = [item(AccessionNumber="BAD", StudyInstanceUID="1.9"), item()]
    assert site.find().accessions == ["A1"]
    assert "skipped" in site.ok("GET")["Warnings"][0]
