"""Hot-lab entries as 1.0.0 stored them."""

import contextlib
import json
import time

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, STEP_ID
from orthanc_conformance.records import migrate
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.protocol_context import ProtocolContext, Radiopharmaceutical
from orthanc_conformance.worklist.protocols import with_context
from orthanc_conformance.worklist.times import site_zone
from tests.support.worklist import item
from tests.support.worklist_site import Site

FDG = {"CodeValue": "35321007", "CodingSchemeDesignator": "SCT", "CodeMeaning": "FDG"}
ENTRY = {
    "Radiopharmaceutical": {"TotalDose": "301 MBq", "StartDateTime": "20270105083000+0100"},
    "Glucose": {"Value": 5.1, "Unit": "mmol/l"},
    "PatientWeight": 54.0,
    "OrderedAgent": FDG,
}


def add_item(transaction, accession, step="S1", *, patient="P1", day="20270105", agent="FDG"):
    study = f"1.2.{accession}"
    keys = {"AccessionNumber": accession, "PatientID": patient, "StudyInstanceUID": study}
    context = ProtocolContext(Radiopharmaceutical(agent))
    tags = with_context(item({STEP_ID: step, START_DATE: day}, **keys), context, site_zone("UTC"))
    transaction.run(
        "INSERT INTO worklist_items VALUES (:id, 'rest', 0, :now, 'SCHEDULED', :day, '093000', '',"
        " 'PT', '', :patient, '', :accession, '', '', :study, :step, :tags)",
        id=accession + step,
        now=time.time(),
        day=day,
        patient=patient,
        accession=accession,
        study=study,
        step=step,
        tags=json.dumps(tags),
    )


def add_entry(transaction, accession, step=""):
    transaction.run(
        "INSERT INTO worklist_hot_lab VALUES (:accession, :step, :study, 'P1', :now, :entry)",
        accession=accession,
        step=step,
        study=f"1.2.{accession}",
        now=time.time() - int(accession),
        entry=json.dumps(ENTRY),
    )


@pytest.mark.parametrize("kind", ["sqlite", "postgresql", "moved"])
def test_each_entry_stays_with_what_it_belongs_to(kind, tmp_path, request, monkeypatch):
    url = None if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    pending = migrate._pending
    with monkeypatch.context() as patch:
        patch.setattr(migrate, "_pending", lambda t: [s for s in pending(t) if s.name < "0007"])
        old = Database(tmp_path, url if kind == "postgresql" else None)
        with contextlib.closing(old), old.write("worklist") as transaction:
            for accession in "12":
                add_item(transaction, accession)
                add_item(transaction, accession, "S2")
            add_item(transaction, "3", patient="P2")
            add_item(transaction, "4", day="20270112")
            add_item(transaction, "5", agent="Ammonia N^13^")
            for accession in "13456":
                add_entry(transaction, accession)
            add_entry(transaction, "2", "S2")

    with contextlib.closing(Database(tmp_path, url)) as database:
        site = Site(database)
        # Its order had been deleted, and is now placed anew.
        anew = site.create(item(AccessionNumber="6"), Radiopharmaceutical={"Agent": "FDG"})
        rows = {row["ID"]: row for row in site.ok("GET")["Items"]}
        valid = {id for id, row in rows.items() if row["HotLab"]}
        assert valid == {"1S1", "1S2", "2S2", anew}
        for id in valid:
            assert rows[id]["PatientWeight"] == "54"
            assert rows[id]["Radiopharmaceutical"]["TotalDoseBq"] == 301e6
            assert rows[id]["Radiopharmaceutical"]["StartDateTime"] == "2027-01-05T08:30:00+01:00"
        void = {id: row["VoidHotLab"]["Reason"] for id, row in rows.items() if "VoidHotLab" in row}
        assert void == {"4S1": "appointment", "5S1": "radiopharmaceutical"}
