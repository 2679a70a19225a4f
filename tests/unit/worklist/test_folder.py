import os

import pytest
from pydicom.uid import ExplicitVRBigEndian, ImplicitVRLittleEndian

from orthanc_conformance.dicom.keyword_tags import PROTOCOL_CONTEXT, PROTOCOLS, STEP_ID, to_file
from orthanc_conformance.worklist import folder as folder_module
from orthanc_conformance.worklist.folder import FolderUnavailable
from orthanc_conformance.worklist.item import ItemState
from orthanc_conformance.worklist.protocols import administration
from tests.support.worklist import FDG, STEPS, context_of, item, write_file
from tests.support.worklist_site import Site


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "worklists").mkdir()
    return tmp_path / "worklists"


@pytest.fixture
def site(database, folder):
    return Site(database, Directory=str(folder))


def test_the_next_query_sees_a_file_come_change_and_go(site, folder):
    write_file(folder / "a.wl", item())
    write_file(folder / "a.tmp", item(AccessionNumber="UNFINISHED"))
    assert site.find().only.PatientName == "Doe^Jane"
    write_file(folder / "a.wl", item(PatientName="Roe^Jane"))
    assert site.find().only.PatientName == "Roe^Jane"
    site.mark(ItemState.STARTED)
    (folder / "a.wl").unlink()
    assert site.find().accessions == []
    assert [each.accession for each in site.worklist.orders("1.2.3.1")] == ["A1"]


def test_files_as_other_systems_save_them(site, folder):
    name = "Müller^Jörg"
    tags = item(PatientName=name, PregnancyStatus=4)
    write_file(folder / "A.WL", tags | {"SpecificCharacterSet": "ISO_IR 100"})
    write_file(folder / "100%41.wl", tags, ImplicitVRLittleEndian)
    write_file(folder / os.fsdecode(b"M\xfcller.wl"), tags, ExplicitVRBigEndian)
    write_file(folder / "undeclared.wl", tags | {"SpecificCharacterSet": None})
    utf_8 = to_file(tags | {"PregnancyStatus": "4"})
    (folder / "bare-undeclared-utf-8.wl").write_bytes(utf_8.partition(b"ISO_IR 192")[2])
    answers = site.find(PregnancyStatus="").answers
    assert [(each.PatientName, each.PregnancyStatus) for each in answers] == [(name, 4)] * 5


def test_values_in_another_spelling_are_put_right_or_left_empty(site, folder):
    step = {"ScheduledProcedureStepStartDate": "2027.01.05"}
    (folder / "a.wl").write_bytes(to_file(item(step, PatientWeight="70,5", PatientSize="tall")))
    answer = site.find({"ScheduledProcedureStepStartDate": "20270105"}, PatientSize="").only
    assert (answer.PatientWeight, answer.PatientSize) == (70.5, None)


def test_each_step_of_a_file_is_an_answer(site, folder):
    write_file(folder / "a.wl", item(**{STEPS: [{STEP_ID: "1"}, {STEP_ID: "1"}, {}]}))
    assert site.find().accessions == ["A1"] * 3


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"(0010,0010) PN [Doe]",
        to_file(item())[:-9],
        to_file({"PatientName": "Doe"}),
        to_file(item(PatientID="P" * 5000)),
        bytes(2 * 1024 * 1024),
    ],
    ids=["empty", "text", "cut short", "no step", "long value", "huge"],
)
def test_a_bad_file_hides_no_other_and_is_named_outside_the_log(site, folder, content, caplog):
    (folder / "Doe.wl").write_bytes(content)
    write_file(folder / "good.wl", item(AccessionNumber="GOOD"))
    assert site.find().accessions == ["GOOD"]
    [warning] = site.ok("GET")["Warnings"]
    assert warning.startswith("File Doe.wl: skipped")
    assert caplog.text.count("A .wl file is skipped") == 1
    assert "Doe" not in caplog.text
    (folder / "Doe.wl").unlink()
    assert site.ok("GET")["Warnings"] == []


def test_a_faulty_protocol_context_is_left_out_and_reported(site, folder):
    protocol = {"CodeValue": "X", PROTOCOL_CONTEXT: [{"ValueType": "NUMERIC"}]}
    write_file(folder / "a.wl", item({PROTOCOLS: [protocol]}))
    assert context_of(site.find().only) == {}
    assert PROTOCOL_CONTEXT in site.ok("GET")["Warnings"][0]


def test_a_missing_folder_fails_the_query_and_withdraws_nothing(site, folder):
    write_file(folder / "a.wl", item())
    site.find()
    folder.rename(folder.with_name("unmounted"))
    with pytest.raises(FolderUnavailable, match="cannot be read"):
        site.find()
    assert site.ok("GET")["Total"] == 1


def test_state_and_entry_follow_the_order_not_the_file_name(site, folder):
    write_file(folder / "a.wl", item())
    site.ok("POST", "/hot-lab", {"AccessionNumber": "A1", "Radiopharmaceutical": FDG})
    site.mark(ItemState.COMPLETED)
    (folder / "a.wl").rename(folder / "b.wl")
    write_file(folder / "a.wl", item(PatientID="P2", AccessionNumber="A2", StudyInstanceUID="1.9"))
    assert context_of(site.find().only) == {}
    [order] = site.worklist.orders("1.2.3.1")
    assert (order.state, administration(order.tags).total_dose) == (ItemState.COMPLETED, 370e6)


def test_a_restart_notices_what_changed_and_names_bad_files_again(database, folder, monkeypatch):
    monkeypatch.setattr(folder_module, "_SETTLING_SECONDS", 0)
    for name in "AB":
        write_file(folder / f"{name}.wl", item(AccessionNumber=name))
    (folder / "bad.wl").touch()
    Site(database, Directory=str(folder)).find()
    (folder / "A.wl").unlink()
    restarted = Site(database, Directory=str(folder))
    assert restarted.find().accessions == ["B"]
    assert len(restarted.ok("GET")["Warnings"]) == 1
    assert Site(database).find().accessions == []


def test_in_a_large_folder_a_rewritten_file_waits_for_the_regular_scan(site, folder, monkeypatch):
    monkeypatch.setattr(folder_module, "_SETTLING_SECONDS", 0)
    monkeypatch.setattr(folder_module, "SMALL_FOLDER", 0)
    write_file(folder / "a.wl", item())
    site.find()
    write_file(folder / "a.wl", item(AccessionNumber="CHANGED"))
    assert site.find().accessions == ["A1"]
    site.worklist.tidy()
    assert site.find().accessions == ["CHANGED"]
    write_file(folder / "b.wl", item(AccessionNumber="NEW"))
    assert site.find().accessions == ["CHANGED", "NEW"]


def test_a_copy_cannot_be_changed_over_rest(site, folder):
    write_file(folder / "a.wl", item())
    [row] = site.ok("GET", source="folder")["Items"]
    assert site.call("DELETE", f"/{row['ID']}")[0] == 409
    assert site.call("PUT", f"/{row['ID']}", {"Tags": item()})[0] == 409
