import pytest

from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.quarantine import Quarantine, QuarantineFull
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.database import Database
from tools.objects import image


@pytest.fixture
def quarantine(database, tmp_path):
    return Quarantine(database, tmp_path, QuarantineSettings(maximum_size_mb=3))


def keep(quarantine, data):
    return quarantine.keep(data, InstanceInfo("1.2"), Sender(Origin.CSTORE, "CT'1"), ["cp1-x"], [])


@pytest.mark.parametrize("data", [b"", b"junk", image(size=1100)], ids=["empty", "junk", "large"])
def test_an_object_comes_back_as_it_went_in(quarantine, data):
    id = keep(quarantine, data)
    assert quarantine.content(id) == data
    entry = quarantine.entry(id)
    assert (entry["Size"], entry["Sender"]["CallingAet"]) == (len(data), "CT'1")
    assert quarantine.usage()[:2] == (1, len(data))


def test_a_resent_object_is_kept_once_whatever_its_preamble(quarantine):
    data = image()
    assert keep(quarantine, data) == keep(quarantine, b"x" + data[1:])
    assert [entry["Attempts"] for entry in quarantine.entries(0, 10)] == [2]


def test_another_object_with_the_same_uid_is_kept_too(quarantine):
    first, second = (keep(quarantine, image({"SOPInstanceUID": "1.2"})) for _ in range(2))
    assert [entry["ID"] for entry in quarantine.entries(0, 10)] == [second, first]
    assert [entry["ID"] for entry in quarantine.entries(1, 10)] == [first]


def test_a_full_quarantine_drops_nothing_and_deleting_makes_room(quarantine):
    first, second = image(size=1100), image(size=1100)
    id = keep(quarantine, first)
    with pytest.raises(QuarantineFull, match="of 3,145,728 bytes used"):
        keep(quarantine, second)
    assert keep(quarantine, first) == id
    assert (quarantine.delete(id), quarantine.delete(id)) == (True, False)
    assert (quarantine.content(id), quarantine.usage()) == (None, (0, 0, None))
    assert quarantine.content(keep(quarantine, second)) == second


@pytest.mark.parametrize("harm", ["removed", "changed"])
def test_a_harmed_file_is_not_handed_out_and_a_resend_restores_it(tmp_path, harm):
    quarantine = Quarantine(Database(tmp_path), tmp_path, QuarantineSettings())
    data = image()
    id = keep(quarantine, data)
    (file,) = (tmp_path / "quarantine").iterdir()
    file.unlink() if harm == "removed" else file.write_bytes(data[:-1] + b"\xff")
    with pytest.raises(LoggableError, match="damaged or removed"):
        quarantine.content(id)
    keep(quarantine, data)
    assert quarantine.content(id) == data
