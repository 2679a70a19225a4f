"""The journal and its routes."""

import json
import time

import pytest

from orthanc_conformance.web.journal import add_routes
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router
from tests.support.hl7 import fdg_order, message


@pytest.fixture
def site(site_on_each_database):
    return site_on_each_database


def call(site, method, path="", **query):
    add_routes(router := Router(site.metrics), site.receiver)
    response = router.handle(HttpRequest(method, f"/conformance/hl7/messages{path}", query))
    return response.status, json.loads(response.body)


def refused(site):
    with site.receiver.journal() as journal:
        return journal.refused_today()


def test_one_search_tells_why_she_is_not_on_the_list(site):
    site.accept(fdg_order(control_id="M1"), fdg_order("A2", patient_id="P2", name="Roe^Anna"))
    site.accept(message("ORM^O01", "ORC|CA|PLA1001", control_id="M3"))
    searches = [
        {"search": each} for each in ("anna muller", "Müller", "p1001", " A1001", "FLA1001")
    ]
    for search in (*searches, {"accession": "A1001"}, {"patientId": "P1001"}):
        found = call(site, "GET", **search)[1]
        assert [each["ControlID"] for each in found["Items"]] == ["M3", "M1"], search
    cancelled, created = (each["Changes"][0] for each in found["Items"])
    assert (cancelled["Effect"], cancelled["Offered"]) == ("withdrawn", False)
    assert created["Attributes"]["PatientWeight"] == {"Before": "", "After": "70"}
    assert "Total Dose: 370000000 Bq" in created["Attributes"]["ProtocolContextSequence"]["After"]
    assert call(site, "GET", controlId="M3")[1]["Total"] == 1
    for nothing in ("%", "' OR 1=1 --", "\x01x", "P1"):
        assert call(site, "GET", search=nothing)[1] == {"Items": [], "Total": 0}
    page = call(site, "GET", since="2", limit="1")[1]
    assert (page["Items"][0]["ControlID"], page["Total"]) == ("M1", 3)


def test_a_refused_message_is_applied_again_once_the_setting_is_corrected(site):
    content = fdg_order(character_set="").encode("latin-1")
    assert [site.send(content).code for _ in range(3)] == ["AE"] * 3
    (entry,) = site.journal(search="Müller", show="refused")
    assert (entry["Attempts"], entry["AccessionNumbers"], refused(site)) == (3, ["A1001"], 1)
    assert call(site, "POST", f"/{entry['ID']}/apply")[1]["Answer"] == "AE"

    site.configure(DefaultCharacterSet="8859/1")
    site.accept(message("ADT^A08", "PID|||P1001||Neu^Anna", sent="202701050800"))
    taken = call(site, "POST", f"/{entry['ID']}/apply")[1]
    assert (taken["Answer"], taken["AppliedAgain"], refused(site)) == ("AA", True, 0)
    assert "Müller^Anna" in taken["Message"]
    assert site.item.tags["PatientName"] == "Neu^Anna"
    (update,) = (each for each in site.journal() if each["Type"] == "ADT^A08")
    assert call(site, "POST", f"/{update['ID']}/apply")[0] == 409
    assert call(site, "POST", "/nothing/apply")[0] == 404


def test_a_warned_message_is_applied_again_in_its_old_place(site):
    """All of these bear the same MSH-7."""
    orders = [fdg_order(f"A{n}").replace("|PT|", "||") for n in (1, 2)]
    site.accept(*orders, fdg_order("A2", control="CA"), orders[1]).configure(DefaultModality="NM")
    for entry in site.journal(show="warnings"):
        assert call(site, "POST", f"/{entry['ID']}/apply")[1]["Warnings"] == []
    assert (site.item.accession, site.item.step["Modality"]) == ("A1", "NM")


def test_a_corrected_message_resolves_the_refused_one_and_others_do_not(site):
    site.send(fdg_order(start="soon"))
    site.send(message("ORU^R01"))
    site.send(b"\0\xff")
    assert refused(site.accept(fdg_order("A2"), fdg_order(control="CA"))) == 1
    assert refused(site.accept(fdg_order())) == 0
    assert len(site.journal(show="warnings")) == 4


def test_the_oldest_go_by_size_and_by_age(site, monkeypatch):
    site.configure(Journal={"MaxMegabytes": 0.02, "RetentionDays": 2})
    site.accept(*(fdg_order(f"A{n}", control_id=str(n)) for n in range(12)))
    kept = [int(each["ControlID"]) for each in site.journal()]
    assert 1 < len(kept) < 6
    assert kept == list(range(11, 11 - len(kept), -1))
    later = time.time() + 31 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    assert site.journal() == []
    site.receiver.tidy()
    with site.worklist.read() as store:
        for table in ("hl7_journal", "hl7_journal_keys", "hl7_history", "hl7_messages"):
            assert not store.transaction.run(f"SELECT 1 FROM {table}")


def test_no_retention_keeps_nothing(site):
    site.configure(Journal={"RetentionDays": 0})
    site.accept(fdg_order()).configure()
    assert site.journal() == []
