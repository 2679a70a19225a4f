import pytest

from orthanc_conformance.engine.extent import IN_FULL, WHILE_SENDERS_WAIT
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.standard import size
from tests.support.verdicts import CATALOGUE
from tools.objects import image

FAULTY = image({"TherapyDescription": "STENT", "PatientSex": "U", "PatientBirthDate": None})


def found(options=WHILE_SENDERS_WAIT, **settings):
    policy = Policy(PolicySettings(**settings), CATALOGUE)
    inspection = inspect(FAULTY, policy, coerce=True, options=options)
    return {finding.rule: finding.fixed for finding in inspection.findings}


def test_an_ordinary_object_is_checked_whole():
    assert found().keys() == {
        "cp159-therapy-description",
        "iod-enumerated-value",
        "iod-type2-missing",
    }


def test_an_oversized_one_is_checked_whole_if_no_sender_waits(monkeypatch):
    whole = found()
    monkeypatch.setattr(size, "MAX_SIZE", 10)
    assert found(IN_FULL) == whole


@pytest.mark.parametrize(
    ("coerce", "repaired"), [((), {}), (("iod-type2-missing",), {"iod-type2-missing": True})]
)
def test_an_oversized_one_keeps_the_corrections_and_its_repairs(monkeypatch, coerce, repaired):
    monkeypatch.setattr(size, "MAX_SIZE", 10)
    left = {"cp159-therapy-description": False, "encoding-oversized": False}
    assert found(coerce=coerce) == left | repaired
