"""These tests take objects through each state of the gate, with no Orthanc."""

import time

import pytest

from orthanc_conformance.engine.settings import DeviceMatch, PolicyOverride
from orthanc_conformance.gate.incoming import StoreState, UidState
from tools.objects import code, image

FAULTY = {"MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")]}
UIDS = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "SOPInstanceUID": "2.25.3"}
ONE, ANOTHER = image(UIDS), image(UIDS | {"PixelData": ("OW", b"\1\0" * 64)})


def rules(site, instance):
    return [finding.rule for finding in site.recorder.findings(instance)]


def test_a_sound_object_is_stored_as_it_came_and_its_bytes_are_not_kept(make_gate):
    site = make_gate(coerce=("all",), reject=("all",))
    incoming, outgoing = site.receive(ONE)
    assert (incoming.state, incoming.data, outgoing) == (StoreState.RECEIVED, b"", ONE)
    assert not site.gate.refuses(incoming)
    assert rules(site, site.store(incoming, outgoing)) == []
    assert (incoming.state, incoming.uid_state) == (StoreState.STORED, UidState.FREE)


def test_a_refused_object_is_in_quarantine_as_it_came_and_stays_refused(make_gate):
    site, data = make_gate(reject=("cp323",)), image(FAULTY)
    incoming = site.send(data)
    site.gate.abandon(incoming)
    incoming.move_to(StoreState.STORED)
    assert (incoming.state, site.quarantined()) == (StoreState.REFUSED, [data])


def test_the_verdict_waits_for_the_calling_ae_title(make_gate):
    site = make_gate(overrides=(PolicyOverride(DeviceMatch("OLD"), reject=("cp323",)),))
    assert site.send(image(FAULTY), "NEW").state is StoreState.STORED
    assert site.send(image(FAULTY), "OLD").state is StoreState.REFUSED


@pytest.mark.parametrize("sender_hears", [True, False])
def test_with_a_full_quarantine_only_a_sender_that_hears_it_is_refused(make_gate, sender_hears):
    site = make_gate(reject=("cp323",), quarantine_mb=0.0001)
    incoming, _ = site.receive(image(FAULTY))
    assert site.gate.refuses(incoming, sender_hears=sender_hears) == sender_hears
    assert site.quarantined() == []


def test_one_policy_judges_an_object_from_start_to_end(make_gate):
    site = make_gate(reject=("cp323",))
    incoming, _ = site.receive(image(FAULTY))
    site.set_policy(ignore=("cp323",))
    assert site.gate.refuses(incoming)
    assert site.send(image(FAULTY)).state is StoreState.STORED


def test_the_inspection_cache_never_answers_by_an_older_policy(make_gate):
    site, series = make_gate(), FAULTY | {"SeriesInstanceUID": "2.25.2"}
    for _ in range(5):
        data = image(series)
        assert site.receive(data)[1] == data
    site.set_policy(coerce=("cp323",))
    data = image(series)
    assert site.receive(data)[1] != data


def test_a_re_sent_object_is_dropped_with_no_hold(make_gate):
    site = make_gate()
    site.send(ONE)
    again = site.send(ONE)
    assert (again.state, again.uid_state) == (StoreState.DROPPED, UidState.RESENT)
    assert (site.quarantined(), site.holds.count()) == ([], 0)


def test_another_object_under_a_stored_uid_is_kept_and_the_uid_is_held(make_gate):
    site = make_gate()
    site.send(ONE)
    incoming, outgoing = site.receive(ANOTHER)
    assert incoming.uid_state is UidState.REUSED
    instance = site.store(incoming, outgoing)
    assert (incoming.state, incoming.uid_state) == (StoreState.DROPPED, UidState.HELD)
    assert (site.quarantined(), site.holds.count(), rules(site, instance)) == ([ANOTHER], 1, [])


def test_an_orthanc_that_drops_early_has_the_object_kept_at_reception(make_gate):
    site = make_gate(drops_early=True)
    site.send(ONE)
    incoming, _ = site.receive(ANOTHER)
    assert (incoming.uid_state, site.quarantined()) == (UidState.HELD, [ANOTHER])
    site.gate.abandon(incoming)
    assert incoming.state is StoreState.DROPPED


@pytest.mark.parametrize("drops_early", [True, False])
def test_the_loser_of_two_objects_that_race_for_a_uid_is_kept(make_gate, drops_early):
    site = make_gate(drops_early=drops_early)
    first, second = site.receive(ONE), site.receive(ANOTHER)
    site.store(*first)
    if not drops_early:
        site.store(*second)
    assert (second[0].uid_state, site.quarantined()) == (UidState.HELD, [ANOTHER])


def test_an_object_with_no_callback_is_abandoned_but_can_still_be_stored(make_gate, monkeypatch):
    site, start = make_gate(), time.time()
    incoming, outgoing = site.receive(image(FAULTY))
    for seconds, state in (30, StoreState.RECEIVED), (61, StoreState.ABANDONED):
        monkeypatch.setattr(time, "time", lambda seconds=seconds: start + seconds)
        site.gate.catch_up()
        assert incoming.state is state
    assert b"unstored_objects_total 1.0" in site.metrics.exposition()
    assert rules(site, site.store(incoming, outgoing)) != []
    assert incoming.state is StoreState.STORED


def test_an_object_without_a_series_uid_is_abandoned_at_once(make_gate):
    incoming, _ = make_gate().receive(image({"SeriesInstanceUID": None}))
    assert incoming.state is StoreState.ABANDONED
