"""These tests follow orders from each source to the modality, with outages and several nodes."""

import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.orthanc import wait_until
from tests.support.worklist import (
    FDG,
    OPEN_TO_QUERIES,
    Ris,
    context_of,
    find,
    findscu,
    item,
    write_file,
)

ROUTE = "/conformance/worklist"
FAILED = (0xC000, [])
ENTRY = {"AccessionNumber": "A1", "Radiopharmaceutical": FDG | {"TotalDose": "351.5 MBq"}}
INJECTED = {"349358000": "35321007", "123006": (351.5e6, "Bq"), "123003": "20270105083000+0100"}


@pytest.fixture
def start(start_orthanc):
    def start_with(database=None, config=None, plugins=(), **settings):
        conformance = {"Worklist": {"Enable": True, "TimeZone": "Europe/Berlin"} | settings}
        conformance |= {"Database": database} if database else {}
        return start_orthanc(conformance, config=OPEN_TO_QUERIES | (config or {}), plugins=plugins)

    return start_with


def create(orthanc, tags):
    response = orthanc.post(ROUTE, json={"Tags": tags})
    assert response.status_code == 200, response.text
    return response.json()["ID"]


def injected_patient(orthanc):
    """Return the patient's ID and name in the only answer, which must have the hot lab's entry.

    Both clients must get the same answer.
    """
    answer = find(orthanc.dicom_port).only
    assert findscu(orthanc.dicom_port) == [answer]
    assert context_of(answer).items() >= INJECTED.items()
    return answer.PatientID, answer.PatientName


@pytest.mark.parametrize("source", ["rest", "folder", "upstream"])
def test_an_order_through_resend_change_kill_other_patient_and_cancel(start, tmp_path, source):
    with Ris() as ris:
        orthanc = start(Directory=str(tmp_path), Upstream=ris.settings)
        ids = []

        def send(tags):
            if source == "upstream":
                ris.items = [tags] if tags else []
            elif source == "folder":
                write_file(tmp_path / "a.wl", tags) if tags else (tmp_path / "a.wl").unlink()
            elif not ids or tags == item():
                ids.append(create(orthanc, tags))
            else:
                method = "PUT" if tags else "DELETE"
                orthanc.request(method, f"{ROUTE}/{ids[0]}", json={"Tags": tags}).raise_for_status()

        send(item())
        orthanc.post(f"{ROUTE}/hot-lab", json=ENTRY).raise_for_status()
        send(item())
        assert injected_patient(orthanc) == ("P1", "Doe^Jane")
        send(item(PatientName="Quixote^Zoë"))
        assert injected_patient(orthanc) == ("P1", "Quixote^Zoë")
        orthanc.kill()
        orthanc.restart()
        assert injected_patient(orthanc) == ("P1", "Quixote^Zoë")
        send(item(PatientName="Quixote^Zoë", PatientID="SOMEBODY"))
        assert context_of(find(orthanc.dicom_port).only) == {}
        assert [row["Source"] for row in orthanc.get(ROUTE).json()["Items"]] == [source]
        send(None)
        assert find(orthanc.dicom_port).accessions == []
    assert not any(value in orthanc.log for value in ("Quixote", "Jane", "SOMEBODY"))


def test_an_upstream_that_is_down_or_slow_gives_a_failure_until_it_is_back(start):
    with Ris([item()]) as ris:
        orthanc = start(Upstream=ris.settings | {"TimeoutSeconds": 3})
        create(orthanc, item(AccessionNumber="LOCAL"))
        ris.stop()
        assert find(orthanc.dicom_port) == FAILED
        assert f"RIS at 127.0.0.1:{ris.port} failed: it cannot be reached" in orthanc.log
        ris.start()
        ris.respond = lambda: ris.stopping.wait() and []
        assert find(orthanc.dicom_port) == FAILED
        assert "no complete answer within 3 s" in orthanc.log
        assert orthanc.metric("upstream_queries_total", result="failed") == 2
        del ris.respond
        orthanc.reset()
        assert find(orthanc.dicom_port).accessions == ["A1", "LOCAL"]


def test_a_folder_is_served_as_the_sample_plugin_serves_it(start, start_orthanc, tmp_path):
    for number, station in enumerate(("PET1", "PET1", "CT1", "CT1", "CT1")):
        tags = item({"ScheduledStationAETitle": station}, AccessionNumber=f"A{number}")
        write_file(tmp_path / f"{number}.wl", tags)
    settings = {"FilterIssuerAet": True, "LimitAnswers": 2}
    section = {"Worklists": {"Enable": True, "Database": str(tmp_path), **settings}}
    sample = start_orthanc(config=OPEN_TO_QUERIES | section, plugins=["worklists"], stock=True)
    ours = start(Directory=str(tmp_path), **settings)
    for server in (sample, ours):
        assert find(server.dicom_port).accessions == ["A0", "A1"]
        cut = find(server.dicom_port, calling_aet="CT1")
        assert cut.status == 0xFE00
    assert len(cut.answers) == 2  # The sample sends one more than its limit.


def test_a_locked_database_refuses_orders_and_still_serves_the_list(start):
    orthanc = start()
    create(orthanc, item())
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert orthanc.post(ROUTE, json={"Tags": item(AccessionNumber="A2")}).status_code == 503
        assert find(orthanc.dicom_port).accessions == ["A1"]
    create(orthanc, item(AccessionNumber="A2"))


def test_expired_items_are_deleted(start):
    orthanc = start(RetentionDays=1 / 86400)
    create(orthanc, item({"ScheduledProcedureStepStartDate": "20200101"}))
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as records:
        wait_until(lambda: not records.execute("SELECT id FROM worklist_items").fetchall())
    assert find(orthanc.dicom_port).accessions == []


def test_two_nodes_share_orders_and_survive_a_restart_of_the_database(
    start, own_postgres, tmp_path
):
    url = own_postgres.new_database()
    one, other = nodes = [start(url, Directory=str(tmp_path)) for _ in range(2)]
    create(one, item())
    other.post(f"{ROUTE}/hot-lab", json=ENTRY).raise_for_status()
    assert injected_patient(one) == injected_patient(other)

    own_postgres.stop()
    assert find(one.dicom_port) == FAILED
    assert one.post(ROUTE, json={"Tags": item()}).status_code == 503
    own_postgres.start()

    def order_and_query(number):
        create(nodes[number % 2], item(AccessionNumber=f"R{number // 2}"))
        write_file(tmp_path / f"{number}.tmp", item(AccessionNumber=f"F{number}"))
        (tmp_path / f"{number}.tmp").rename(tmp_path / f"{number}.wl")
        assert f"F{number}" in find(nodes[number % 2].dicom_port).accessions

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(order_and_query, range(12)))
    assert [len(find(node.dicom_port).accessions) for node in nodes] == [1 + 6 + 12] * 2


def test_a_relative_directory_starts_at_the_configuration(start_orthanc, tmp_path):
    script = f"import os, orthanc_conformance as c\nos.chdir({str(tmp_path)!r})\nc.register()"
    section = {"Worklist": {"Enable": True, "Directory": "orders"}}
    orthanc = start_orthanc(section, config=OPEN_TO_QUERIES, script=script)
    (folder := orthanc.folder / "orders").mkdir()
    write_file(folder / "one.wl", item())
    assert find(orthanc.dicom_port).accessions == ["A1"]
