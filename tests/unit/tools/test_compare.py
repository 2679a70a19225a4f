"""These tests cover the comparison with dciodvfy, and the verdicts on each disagreement."""

import pytest

from tests.support.shared import shared
from tools.compare import comparison
from tools.compare.__main__ import MIN_AGREEMENT, tally
from tools.compare.verdicts import Label
from tools.objects import image

pytestmark = pytest.mark.slow


def outcomes(tmp_path, attributes):
    (file := tmp_path / "image.dcm").write_bytes(image(attributes))
    return [
        (o.side, o.attribute, o.agreed, o.verdict and o.verdict.label)
        for o in tally([file]).outcomes
    ]


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({}, []),
        (
            {"PatientSex": None},
            [("dciodvfy", "PatientSex", True, None), ("iod", "PatientSex", True, None)],
        ),
        ({"BodyPartExamined": None}, [("dciodvfy", "Laterality", False, Label.UNDECIDABLE)]),
        ({"StudyDate": "00010101"}, [("dciodvfy", "StudyDate", False, Label.MISTAKE)]),
        (
            {"ProcedureCodeSequence": []},
            [("dciodvfy", "ProcedureCodeSequence", False, Label.MISTAKE)],
        ),
    ],
)
def test_each_attribute_is_compared(tmp_path, attributes, expected):
    assert outcomes(tmp_path, attributes) == expected


def test_what_can_be_decided_is_not_excused(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "findings", lambda _: [])
    assert outcomes(tmp_path, {"BodyPartExamined": "KNEE"}) == [
        ("dciodvfy", "Laterality", False, None)
    ]


@pytest.fixture(scope="module")
def real():
    return tally([shared("samples"), shared("corpus")])


def test_real_files_meet_the_minimum_agreement(real):
    for agreed, total in (
        real.errors_also_reported(Label.UNDECIDABLE, Label.MISTAKE),
        real.findings_confirmed("iod", "value"),
    ):
        assert total > 500
        assert agreed >= MIN_AGREEMENT * total


def test_every_disagreement_on_real_files_has_a_verdict(real):
    unread = [o for o in real.outcomes if not o.agreed and not o.verdict]
    assert [(o.file.name, o.attribute, o.kind) for o in unread] == []
