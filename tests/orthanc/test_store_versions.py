"""These tests check what the plugin expects of each version of Orthanc, and what it adds to it."""

from unittest import mock

import pytest

from orthanc_conformance.archive import ArchiveError
from orthanc_conformance.host.rest_api import OrthancRestApi
from tests.support.faults import THERAPY
from tools.objects import image

AS_1_12_11 = """
import orthanc, orthanc_conformance
check = orthanc.CheckVersionAdvanced
orthanc.CheckVersionAdvanced = lambda *version: version <= (1, 12, 11)
orthanc_conformance.register()
orthanc.CheckVersionAdvanced = check
"""


def test_an_early_drop_is_not_expected_before_1_13(start_orthanc):
    features = start_orthanc(script=AS_1_12_11).get("/conformance/status").json()["Features"]
    assert "AE title" not in str(features["ReusedUids"])


@pytest.mark.parametrize("version", [(1, 12, 11), (1, 13, 0)])
def test_a_scripts_storage_area_needs_threads_from_1_13(version):
    module = mock.Mock(CheckVersionAdvanced=lambda *wanted: wanted <= version)
    module.GetConfiguration.return_value, module.RegisterStorageArea = "{}", mock.Mock()
    archive = OrthancRestApi(module)
    module.RegisterStorageArea()
    if version < (1, 13):
        assert archive.get_bytes("/instances/a/file") is module.RestApiGet.return_value
    else:
        with pytest.raises(ArchiveError, match="AllowThreads"):
            archive.get_bytes("/instances/a/file")


def test_findings_add_entries_to_the_changes(start_orthanc):
    orthanc, series = start_orthanc(), {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}

    def added_by(*files):
        since = orthanc.get("/changes?last").json()["Last"]
        for file in files:
            orthanc.post("/instances", file).raise_for_status()
        changes = orthanc.get(f"/changes?since={since}").json()["Changes"]
        return [each["ResourceType"] for each in changes if each["ChangeType"] == "UpdatedMetadata"]

    assert added_by(image()) == []
    faulty = [image(series | THERAPY) for _ in range(3)]
    assert added_by(*faulty) == ["Instance", "Series", "Instance", "Instance"]
