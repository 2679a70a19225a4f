"""These tests cover the Type 2 repair and the check of Bits Stored in a real Orthanc."""

import pytest
from pydicom import uid

from tests.support.senders import SENDERS, findings, stored_dataset
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DX = {"SOPClassUID": uid.DigitalXRayImageStorageForPresentation, "PatientSex": None}
PET = {"SOPClassUID": uid.PositronEmissionTomographyImageStorage, "RescaleIntercept": "0"}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    strict = {"Match": {"StationName": "STRICT"}, "Reject": ["iod-enumerated-value"]}
    return start_module_orthanc({"Coerce": ["iod"], "Reject": ["all"], "Overrides": [strict]})


@pytest.mark.parametrize("body_part", ["CHEST", ""])
def test_an_empty_region_is_added_only_if_the_body_part_is_unknown(orthanc, body_part):
    file = image(DX | {"BodyPartExamined": body_part, "ImageType": ["ORIGINAL", "PRIMARY", ""]})
    orthanc.post("/instances", file)
    stored = stored_dataset(orthanc, file)
    assert "PatientSex" in stored
    assert ("AnatomicRegionSequence" in stored) is (not body_part)
    assert "iod-constraint" not in findings(orthanc, file)


@pytest.mark.parametrize("send", SENDERS)
def test_unused_bits_in_pet_are_reported_and_refused_only_by_name(orthanc, send):
    twelve_bits = PET | {"BitsStored": 12, "HighBit": 11}
    assert send(orthanc, file := image(twelve_bits))
    assert findings(orthanc, file)["iod-enumerated-value"] is False
    assert stored_dataset(orthanc, file).BitsStored == 12
    assert not send(orthanc, image(twelve_bits | {"StationName": "STRICT"}))
    assert send(orthanc, image(PET | {"BitsStored": 16, "HighBit": 15, "StationName": "STRICT"}))
