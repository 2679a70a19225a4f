"""These tests compare a refused object with the instance that Orthanc has under its UID."""

from unittest import mock

import pytest
from pydicom import uid

from orthanc_conformance.archive import ArchiveError, NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.quarantine.comparison import is_another_image
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.settings import QuarantineSettings
from tools.objects import code, image

UID = "2.25.3"
UIDS = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "SOPInstanceUID": UID}
CODE = "ContentSequence[0].ConceptNameCodeSequence[0].CodeValue"


def pixels(value, length=128):
    return {"PixelData": ("OW", value * length)}


def report(text, name="1"):
    item = {"TextValue": text, "ConceptNameCodeSequence": [code(name, "99X", f"Name {name}")]}
    return {"PixelData": None, "SOPClassUID": uid.BasicTextSRStorage, "ContentSequence": [item]}


@pytest.mark.filterwarnings("ignore:The value length")
@pytest.mark.parametrize(
    ("refused", "faulty", "stored", "is_other"),
    [
        ({}, "", {"PatientName": "Corrected", "PixelSpacing": ["2", "2"]}, False),
        (pixels(b"\1"), "", pixels(b"\2"), True),
        (pixels(b"\1"), "PixelData", pixels(b"\2"), True),
        (pixels(b"\1", 64), "PixelData", pixels(b"\1"), False),
        (pixels(b"\1", 130), "PixelData", pixels(b"\1"), False),
        (pixels(b"\1", 256), "", pixels(b"\1"), True),
        ({}, "", {"ImagePositionPatient": ["0", "0", "55"]}, True),
        ({}, "", {"SeriesInstanceUID": "2.25.9"}, True),
        ({}, "PatientName", {"PatientID": "OTHER"}, True),
        ({}, "PatientID", {"PatientID": "OTHER"}, False),
        ({}, "", {"SOPInstanceUID": UID, "AcquisitionTime": "1200"}, False),
        (report("Normal"), CODE, report("Normal", "2"), False),
        (report("Normal"), CODE, report("Tumour", "2"), True),
        (report("Normal"), "", report("Normal") | {"StudyDescription": "Head"}, False),
        ({"SOPInstanceUID": "1" * 65}, "", pixels(b"\2") | {"SOPInstanceUID": "1" * 66}, False),
    ],
)
def test_what_a_corrected_copy_is(refused, faulty, stored, is_other):
    one, other = image(UIDS | refused), image(UIDS | stored, delimited=True)
    assert is_another_image(mock.Mock(), one, [faulty], other) == is_other


class Site:
    """A `Site` has one refused image in quarantine, and another image stored under its UID."""

    def __init__(self, database, folder):
        self.refused, self.stored = (image(UIDS | pixels(value)) for value in (b"\1", b"\2"))
        self.quarantine = Quarantine(database, folder, QuarantineSettings())
        sender = Sender(Origin.CSTORE, "CT")
        self.id = self.quarantine.keep(self.refused, InstanceInfo(UID), sender, ["cp1-x"], [])
        archive = mock.Mock(get_bytes=self.get_bytes)
        self.holds = CommitmentHolds(database, archive, self.quarantine)

    def get_bytes(self, uri):
        if not uri.endswith("/file"):
            raise NotInArchive(uri, 17)
        if self.stored is None:
            raise ArchiveError(uri, 13)
        return self.stored

    def state(self):
        return self.holds.is_held(UID, "instance"), self.holds.count()


@pytest.fixture
def site(database, tmp_path):
    return Site(database, tmp_path)


@pytest.mark.parametrize("version", ["1.0.0", "1.1.0"])
def test_an_object_that_an_earlier_version_refused_holds_its_uid(site, database, version):
    if version == "1.0.0":
        with database.write("quarantine") as transaction:
            transaction.run("DELETE FROM quarantine_listing")
    assert not site.holds.is_held("2.25.4", "other")
    assert site.state() == (True, 1)
    site.quarantine.delete(site.id)
    assert site.state() == (False, 0)


def test_the_hold_follows_the_stored_instance(site):
    other = site.stored
    for stored, expected in (other, (True, 1)), (site.refused, (False, 0)), (other, (True, 1)):
        site.stored = stored
        assert site.state() == expected


def test_an_unreadable_instance_is_not_committed_but_gets_no_lasting_hold(site):
    site.stored = None
    assert site.state() == (True, 0)
