"""These tests check that everything which 1.0.0 stored can be read and used after the upgrade."""

import csv
import io
import re

import pytest

from tests.support import mpps, release, senders, worklist
from tests.support.earlier_site import STUDIES, TODAY, EarlierSite, item, order
from tests.support.faults import UNITY
from tests.support.orthanc import wait_until
from tests.support.prometheus import scraping
from tests.support.worklist import STEPS, context_of
from tools import modality
from tools.objects import image
from tools.runtime.ports import free_port

TOTAL_DOSE = "123006"
DOSE_LABEL = "conformance-dose-mismatch"


def everything(site):
    """Return the answers of a worklist query, and of each route of 1.0.0 that only reads."""
    orthanc = site.orthanc
    lists = ("quarantine", "worklist", "mpps", "devices", "devices?source=audit")
    answers = {route: site.get(route) for route in (*lists, "audit", "status")}
    routes = [f"quarantine/{each['ID']}" for each in answers["quarantine"]]
    routes += [f"{r}/{each['ID']}" for r in ("worklist", "mpps") for each in answers[r]["Items"]]
    routes += [f"studies/{id}" for id in orthanc.get("/studies").json()]
    for id in orthanc.get("/instances").json():
        routes += [f"instances/{id}", f"instances/{id}/related-series"]
        if orthanc.full:
            answers[f"{id}/check"] = release.known(site.get(f"instances/{id}/check")["Findings"])
    for route, query in (("devices", ""), ("devices?source=audit", "?source=audit")):
        answers[route] = {each["ID"]: each for each in answers[route]["Devices"]}
        for id in answers[route]:
            routes.append(f"devices/{id}{query}")
            text = orthanc.get(f"/conformance/devices/{id}/csv{query}").content.decode("utf-8-sig")
            answers[f"devices/{id}/csv{query}"] = list(csv.DictReader(io.StringIO(text)))
    answers |= {route: site.get(route) for route in routes}
    del answers["status"]["Versions"]["Plugin"], answers["worklist"]["Now"]
    answers["labels"] = {s["ID"]: s.get("Labels") for s in orthanc.get("/studies?expand").json()}
    found = worklist.find(orthanc.dicom_port).answers
    answers["offered"] = {each.AccessionNumber: each.to_json_dict() for each in found}
    answers["steps"] = [site.scanner.get(uid)[1].to_json_dict() for uid in site.steps.values()]
    return answers


@pytest.fixture(scope="module", params=["sqlite", "postgresql", "sqlite to postgresql"])
def site(request, start_module_orthanc, earlier, tmp_path_factory):
    """Provide an upgraded site, with its answers just `before` and `after` the upgrade."""
    shared = {}
    if request.param != "sqlite":
        shared = {"Database": request.getfixturevalue("postgres").new_database()}
    settings = shared if request.param == "postgresql" else {}
    site = EarlierSite(start_module_orthanc, earlier, tmp_path_factory.mktemp("orders"), settings)
    site.before = everything(site)
    if shared != settings:
        del site.before["status"]["Records"]["Location"]
    site.orthanc.configure(shared)
    release.switch(site.orthanc, release.TODAY)
    site.after = everything(site)
    yield site
    assert site.orthanc.metric("internal_errors_total") == 0
    assert site.orthanc.stop() == 0


def test_every_route_answers_as_it_did(site):
    assert len(site.before["quarantine"]) == 4
    assert site.before["offered"].keys() == STUDIES.keys() - {"DONE", "GONE"}
    assert site.after["offered"].keys() == site.before["offered"].keys()
    # The description of a rule is prose, which may be improved.
    prose = re.compile(r"^[^:]*\.(Summary|Explanation|Repair):")
    losses = [each for each in release.losses(site.before, site.after) if not prose.match(each)]
    assert not losses, "\n".join(losses)


def test_every_metric_keeps_its_name_kind_and_labels(site):
    assert list(release.losses(site.metrics, site.metric_names())) == []


def test_known_devices_and_their_old_faults_raise_no_alert(site, tmp_path):
    with scraping(site.orthanc, tmp_path) as prometheus:
        # One fault that 1.0.0 knew, and one that it had no rule for.
        file = image(site.series | UNITY | {"StudyDate": "2027-01-05"})
        assert modality.store(site.orthanc.dicom_port, [file], "CT1") == [0]
        assert len(senders.findings(site.orthanc, file)) > 1
        wait_until(lambda: prometheus.query("sum(orthanc_conformance_objects_total) == 1"))
        wait_until(lambda: prometheus.query("count_over_time(up[1m]) > 3"))
        alerts = {each.get("feature", each["alertname"]) for each, _ in prometheus.query("ALERTS")}
    features = site.before["status"]["Features"].items()
    assert alerts == {name for name, each in features if each["Enabled"] and not each["Active"]}


def test_the_totals_go_on_counting(site):
    def objects():
        return sum(each["Objects"] for each in site.get("devices")["Devices"])

    site.orthanc.post("/instances", image(UNITY))
    before = sum(each["Objects"] for each in site.before["devices"].values())
    wait_until(lambda: objects() == before + site.orthanc.metric("objects_total"))


@pytest.mark.full
def test_the_quarantine_is_listed_by_study_and_released(site):
    orthanc, (first, second, *others) = site.orthanc, site.refused
    wait_until(lambda: [s["Objects"] for s in site.get("quarantine/studies")["Items"]] == [4])
    (entry,) = senders.quarantined(orthanc, first)
    wait_until(lambda: orthanc.get(f"/conformance/quarantine/{entry['ID']}/file").ok)
    assert site.post(f"quarantine/{entry['ID']}/release")["Status"] == "Success"
    (entry,) = senders.quarantined(orthanc, second)
    assert orthanc.delete(f"/conformance/quarantine/{entry['ID']}").ok
    site.post(f"quarantine/studies/{site.refused_study}/release")
    wait_until(lambda: orthanc.metric("quarantine_objects") == 0)
    for file in (first, *others):
        assert senders.stored_bytes(orthanc, file).endswith(file[file.index(b"COPY") :])
    assert senders.instance_id(orthanc, second) is None


@pytest.mark.full
def test_an_old_image_sent_again_is_no_reused_uid_and_is_committed(site):
    orthanc = site.orthanc
    assert modality.store(orthanc.dicom_port, site.stored, "CT1") == [0] * 4
    assert orthanc.metric("reused_uids_total") == 0
    references = list(map(modality.reference, site.stored))
    with modality.CommitmentRequester("CT1", port := free_port()) as requester:
        orthanc.put("/modalities/ct", json={"AET": "CT1", "Host": "127.0.0.1", "Port": port})
        assert requester.request(orthanc.dicom_port, references) == [(i, 0) for _, i in references]


def test_an_open_step_is_finished_and_a_finished_one_stays_so(site):
    assert site.offered("OPEN").only[STEPS][0].ScheduledProcedureStepStatus == "STARTED"
    assert site.scanner.set(site.steps["OPEN"], mpps.finished()).Status == 0
    assert site.scanner.set(site.steps["DONE"], mpps.finished()).Status == 0x0110
    site.send(order("DONE", control="XO"))
    assert site.offered("OPEN").accessions == site.offered("DONE").accessions == []


def test_old_orders_are_changed_and_cancelled(site):
    site.send(order("CHANGE", control="XO", start=f"{TODAY}110000"))
    site.send(order("CANCEL", control="CA"))
    for name in ("CHANGE", "CANCEL", "GONE"):  # The RIS replays what 1.0.0 had accepted.
        site.send(site.messages[name])
    assert site.offered("CHANGE").only[STEPS][0].ScheduledProcedureStepStartTime == "110000"
    assert site.offered("CANCEL").accessions == site.offered("GONE").accessions == []

    assert site.post("worklist", site.rest_body)["ID"] == site.rest_id
    route = f"/conformance/worklist/{site.rest_id}"
    assert site.orthanc.put(route, json=site.rest_body | {"Tags": item("REST", PatientSex="F")}).ok
    assert context_of(site.offered("REST").only)[TOTAL_DOSE] == (295e6, "Bq")
    assert site.orthanc.delete(f"{route}/hot-lab").ok
    assert context_of(site.offered("REST").only)[TOTAL_DOSE] == (370e6, "Bq")
    assert site.orthanc.delete(route).ok
    (site.folder / "order.wl").unlink()
    assert site.offered("REST").accessions == site.offered("FILE").accessions == []


@pytest.mark.parametrize(("name", "patient"), [("MEASURED", "PMEASURED"), ("MERGED", "PSURVIVOR")])
def test_a_hot_lab_entry_outlasts_a_change_of_its_order(site, name, patient):
    site.send(order(name, control="XO", patient_id=patient, start=f"{TODAY}094500"))
    answer = site.offered(name).only
    assert (answer.PatientID, context_of(answer)[TOTAL_DOSE]) == (patient, (295e6, "Bq"))


def test_a_late_hot_lab_entry_withdraws_an_old_mismatch(site):
    def mismatch():
        findings = site.get(f"instances/{site.mistyped['ID']}")["Findings"]
        study = site.orthanc.get(f"/studies/{site.mistyped['ParentStudy']}").json()
        return [f["Rule"] for f in findings if "dose" in f["Rule"]], study.get("Labels", [])

    assert mismatch() == (["cp326-dose-mismatch"], [DOSE_LABEL] * site.orthanc.full)
    site.measure("MISTYPED", "185 MBq")
    wait_until(lambda: mismatch() == ([], []))


@pytest.mark.full
def test_a_new_audit_replaces_the_old_one(site):
    site.post("audit")
    wait_until(lambda: site.get("audit")["State"] == "Finished")
    audited = sum(each["Objects"] for each in site.get("devices?source=audit")["Devices"])
    assert audited == site.get("audit")["Checked"] == len(site.orthanc.get("/instances").json())
