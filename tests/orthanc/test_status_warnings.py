"""These tests check that Status reports settings that do not do what the site expects."""

import shutil

import pytest

from tests.support.worklist import OPEN_TO_QUERIES, find, item, write_file


@pytest.fixture
def orthanc(start_orthanc, tmp_path):
    """Return an Orthanc, not yet started, that also has the sample worklist plugin, listed last."""
    write_file(tmp_path / "sample.wl", item(AccessionNumber="SAMPLE"))
    config = OPEN_TO_QUERIES | {"Worklists": {"Enable": True, "Database": str(tmp_path)}}
    section = {"Worklist": {"Enable": True}}
    return start_orthanc(section, config=config, plugins=["worklists"], started=False)


def sample_answers(orthanc):
    """Return whether the sample plugin answers a query, and check that Status agrees."""
    answers = find(orthanc.dicom_port).accessions == ["SAMPLE"]
    feature = orthanc.get("/conformance/status").json()["Features"]["Worklist"]
    if answers:
        assert (feature["Enabled"], feature["Active"]) == (True, False)
        assert "not served on Orthanc's DICOM port" in feature["Reason"]
        assert "Set Worklists.Enable to false" in feature["Reason"]
    else:
        assert feature == {"Enabled": True, "Active": True}
    assert orthanc.metric("feature_active", feature="Worklist") == (not answers)
    return answers


def test_status_follows_the_plugin_that_holds_the_worklist_slot(orthanc):
    plugins = orthanc.configuration["Plugins"]
    orthanc.configure(config={"Plugins": plugins[::-1]})
    assert sample_answers(orthanc.start())
    assert "Feature Worklist is inactive" in orthanc.log
    assert orthanc.post("/conformance/worklist", json={"Tags": item()}).ok

    orthanc.configure(config={"Plugins": plugins})
    assert not sample_answers(orthanc.restart())
    orthanc.reset()  # The later plugin's library may stay in memory over a reset.
    assert not sample_answers(orthanc)

    orthanc.configure(config={"Plugins": plugins[::-1], "Worklists": {"Enable": False}})
    assert not sample_answers(orthanc.restart())


def test_the_order_in_a_folder_counts_whatever_the_files_are_called(orthanc):
    python, _, sample = orthanc.configuration["Plugins"]
    folder = orthanc.folder / "plugins"
    folder.mkdir()
    names = [folder / "a.so", folder / "b.so"]
    orthanc.configure(config={"Plugins": ["plugins"]})
    results = set()
    for libraries in (python, sample), (sample, python):
        for library, name in zip(libraries, names, strict=True):
            shutil.copyfile(library, name)
        results.add(sample_answers(orthanc.start()))
        assert orthanc.stop() == 0
    assert results == {True, False}


def test_a_selector_without_effect_starts_with_a_warning(start_orthanc):
    override = {"Match": {"Modality": "CT"}, "Coerce": ["cp159", "identity"]}
    orthanc = start_orthanc({"Reject": ["identity-id-two-people"], "Overrides": [override]})
    warnings = orthanc.get("/conformance/status").json()["Warnings"]
    assert [each.partition(":")[0] for each in warnings] == [
        "Conformance.Overrides[0].Coerce[1]",
        "Conformance.Reject[0]",
    ]
    assert [orthanc.log.count(each) for each in warnings] == [1, 1]
    assert orthanc.metric("ineffective_selectors") == 2
