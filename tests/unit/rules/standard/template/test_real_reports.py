"""These tests compare the findings in real reports with those of PixelMed.

`python -m tools.pixelmed --record` recorded the findings of PixelMed.
"""

import collections
import json
from pathlib import Path

import pytest

from tests.support.shared import shared
from tests.support.verdicts import findings
from tools.pixelmed import comparison
from tools.pixelmed.readings import explanation_of

RECORD = json.loads(Path(__file__).with_name("pixelmed.json").read_bytes())

# Every finding above a note, each compared with its file. Model-labelled.
EXPECTED = {
    # Made from pictures of dose screens, which do not show these.
    ("CT-RDSR-GEPixelMed.dcm", "template-missing-item"): 7,
    ("CT-RDSR-ToshibaPixelMed.dcm", "template-missing-item"): 18,
    ("NM-RRDSR-Siemens.dcm", "template-unit"): 1,  # A height in m.
    # The dose-area products of the events fall short of the total by more than a tenth.
    ("philips_allura_clarity_u104.dcm", "template-total"): 1,
    ("philips_allura_clarity_u601.dcm", "template-total"): 1,
}


@pytest.fixture(scope="module")
def files():
    found = (path for name in ("samples", "corpus") for path in shared(name).rglob("*"))
    reports = [path for path in found if path.name in RECORD]
    assert len(reports) == len(RECORD) >= 17
    return reports


def test_real_reports_have_these_findings_and_no_others(files):
    counts = collections.Counter()
    for file in files:
        for each in findings(file.read_bytes(), "template"):
            if each.rule.startswith(("template", "cp335-relationship")) and each.severity != "note":
                counts[file.name, each.rule] += each.count
    assert dict(counts) == EXPECTED


def test_each_disagreement_with_pixelmed_has_been_read(files):
    counts = collections.Counter()
    for file in files:
        for kind, count in comparison.compared(comparison.plugin_errors(file), RECORD[file.name]):
            assert kind.startswith("both") or explanation_of(kind), (file.name, kind)
            counts[kind.partition(":")[0]] += count
    assert counts == {"both": 169, "only ours": 58, "only theirs": 70}


def test_a_new_kind_of_disagreement_has_no_explanation():
    line = (
        'Error: Template 10013 CT/[Row 21] CONTAINER (113829,DCM,"CT Dose")/[Row 26] NUM '
        '(113838,DCM,"DLP"): within 1.13.5: /CONTAINER: Missing required content item'
    )
    [(kind, count)] = comparison.compared({}, comparison.pixelmed_errors(line))
    assert (kind, count, explanation_of(kind)) == ("only theirs: missing 10013/26", 1, None)
