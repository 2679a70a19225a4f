"""These tests run the series checks with a simple check that compares a weight."""

import pytest

from orthanc_conformance.findings.labels import DOSE_LABEL
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.series_checks.check import SeriesCheck, SeriesVerdict
from orthanc_conformance.series_checks.writer import request_recheck
from tests.support.series_checks import SeriesCheckNode
from tools.objects import image

SERIES = {"StudyInstanceUID": "1.2", "SeriesInstanceUID": "1.3", "AccessionNumber": "A1"}
HEAVY = SERIES | {"PatientWeight": "700"}


class Weight(SeriesCheck):
    name = "dose"

    def __init__(self):
        self.ordered = "70"
        self.results = []
        self.meanwhile = []

    def wants(self, instance_info, sender):
        return True

    def read(self, index):
        return index.root.text("PatientWeight")

    def evaluate(self, checked):
        ordered = self.ordered
        while self.meanwhile:
            self.meanwhile.pop()()
        if checked.facts == ordered:
            return SeriesVerdict("match")
        return SeriesVerdict.of("mismatch", [Finding.of(DOSE_MISMATCH, "", f"Not {ordered}.")])

    def changed(self, checked, verdict):
        self.results.append(verdict.result)


@pytest.fixture
def check():
    return Weight()


@pytest.fixture
def node(database, tmp_path, check):
    return SeriesCheckNode(database, tmp_path, check)


def order(node, check, weight, **keys):
    check.ordered = weight
    with node.database.write("worklist") as transaction:
        request_recheck(transaction, "dose", **keys or {"study_uid": "1.2"})


def state(node, id):
    messages = [finding.message.partition(" See")[0] for finding in node.findings(id)]
    labels = [label for _, label in node.archive.labels]
    return messages, labels, node.series_checks.count_studies([DOSE_MISMATCH.id])


def test_a_finding_is_raised_replaced_withdrawn_and_counted_once(node, check):
    id, second = node.store(image(HEAVY)), node.store(image(HEAVY))
    assert state(node, id) == (["Not 70."], [DOSE_LABEL], 1)
    assert node.findings(second) == []
    order(node, check, "80", accession="A1")
    assert state(node, id) == (["Not 80."], [DOSE_LABEL], 1)
    order(node, check, "700")
    assert state(node, id) == ([], [], 0)
    order(node, check, "70")
    assert state(node, id) == (["Not 70."], [DOSE_LABEL], 1)
    order(node, check, "70")
    node.work()
    assert check.results == ["mismatch", "mismatch", "match", "mismatch"]
    assert node.counted(DOSE_MISMATCH.id) == 1


def test_a_label_goes_with_the_studys_last_finding(node):
    ids = [node.store(image(HEAVY | {"SeriesInstanceUID": uid})) for uid in ("1.3", "1.4")]
    node.work()
    node.delete(ids[0])
    assert state(node, ids[1]) == (["Not 70."], [DOSE_LABEL], 1)
    node.delete(ids[1])
    assert state(node, ids[1]) == ([], [], 0)
    with node.database.read() as transaction:
        assert transaction.run("SELECT count(*) FROM reviews")[0][0] == 0


def test_the_finding_passes_to_another_instance_when_its_own_is_deleted(node):
    first, second = node.store(image(HEAVY)), node.store(image(HEAVY))
    node.work()
    node.delete(first)
    assert state(node, second) == (["Not 70."], [DOSE_LABEL], 1)
    assert node.counted(DOSE_MISMATCH.id) == 1


def test_a_series_that_is_routed_on_before_its_check_is_still_counted(node, check):
    id = node.store(image(HEAVY))
    node.delete(id)
    assert state(node, id) == ([], [], 0)
    assert (check.results, node.counted(DOSE_MISMATCH.id)) == (["mismatch"], 1)


def test_an_entry_made_during_the_check_is_not_missed(node, check):
    check.meanwhile.append(lambda: order(node, check, "700"))
    assert state(node, node.store(image(HEAVY))) == ([], [], 0)


def test_a_repeat_that_is_rolled_back_does_nothing(node, check):
    id = node.store(image(HEAVY))
    node.work()
    check.ordered = "700"
    with pytest.raises(KeyError), node.database.write("worklist") as transaction:  # noqa: PT012
        request_recheck(transaction, "dose", study_uid="1.2")
        raise KeyError
    assert len(node.findings(id)) == 1


def test_what_waits_outlasts_its_process_and_an_outage(database, tmp_path, check):
    def outage():
        raise RecordsUnavailable("down")

    killed = SeriesCheckNode(database, tmp_path, check)
    id = killed.store(image(HEAVY))
    (tmp_path / "waiting/0-cut-short.json").write_text('[{"id": ')
    node = SeriesCheckNode(database, tmp_path, check, killed.archive)
    check.meanwhile.append(outage)
    with pytest.raises(RecordsUnavailable):
        node.work()
    assert state(node, id) == (["Not 70."], [DOSE_LABEL], 1)
    assert not list((tmp_path / "waiting").iterdir())


def test_a_deletion_that_nobody_was_told_of_is_found_at_the_next_start(node, tmp_path, check):
    id = node.store(image(HEAVY))
    node.work()
    node.archive.files.clear()
    assert state(SeriesCheckNode(node.database, tmp_path, check, node.archive), id) == ([], [], 0)


def test_another_node_takes_over_what_is_overdue(node, tmp_path, check):
    id = node.store(image(HEAVY))
    node.work()
    order(node, check, "700")
    other = SeriesCheckNode(node.database, tmp_path, check, node.archive, node="other")
    for table in ("reviews", "review_labels"):
        other.work()
        with node.database.write("reviews") as transaction:
            transaction.run(f"UPDATE {table} SET due = due - 60")
    assert state(other, id) == ([], [], 0)


def test_a_check_that_fails_on_one_series_goes_on_to_the_next(node, check):
    check.meanwhile.append(lambda: 1 / 0)
    ids = [node.store(image({"PatientWeight": "700"})) for _ in range(2)]
    assert sorted(len(node.findings(id)) for id in ids) == [0, 1]
    assert b'internal_errors_total{component="dose"} 1' in node.metrics.exposition()


def test_an_accepted_finding_stays_but_is_open_only_once_it_changes(node, check):
    id = node.store(image(HEAVY))
    node.work()
    node.series_checks.accept(node.archive.files[id][0])
    order(node, check, "70")
    assert state(node, id) == (["Not 70."], [], 0)
    order(node, check, "80")
    assert state(node, id) == (["Not 80."], [DOSE_LABEL], 1)
