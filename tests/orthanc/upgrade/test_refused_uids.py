"""This test asks for commitment of UIDs under which release 1.0.0 has refused an object."""

import pytest

from tests.orthanc.test_reused_uids import pixels, uids
from tests.support import commitment, release
from tests.support.commitment import COMMITTED, FAILURE
from tests.support.faults import UNKNOWN_STATUS
from tools import modality
from tools.objects import image


@pytest.mark.full
def test_only_the_corrected_copy_is_committed(start_orthanc, earlier):
    reused, same = uids("SOP"), uids()
    stored = [image(reused), image(same)]
    refused = [image(reused | pixels() | UNKNOWN_STATUS), image(same | UNKNOWN_STATUS)]
    with commitment.modality() as device:
        orthanc = start_orthanc({"Reject": ["cp159"]}, config=device.config, started=False)
        release.switch(orthanc, earlier)
        assert modality.store(orthanc.dicom_port, refused + stored) == [0xA900, 0xA900, 0, 0]
        release.switch(orthanc, release.TODAY)
        assert device.commit(orthanc, *stored) == [FAILURE, COMMITTED]
