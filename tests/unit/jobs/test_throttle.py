import types

import pytest

from orthanc_conformance.jobs.throttle import Throttle

LIMITS = {"share_when_quiet": 0.5, "share_while_storing": 0.125, "quiet_after_seconds": 2}


def after_one_second_of_work(clock, **limits):
    throttle = Throttle(**LIMITS | limits, clock=clock)
    with throttle.measure():
        clock.now += 1
    return throttle


def seconds_rested(clock, throttle, store_until):
    started = clock.now

    def wait(seconds):
        clock.now += seconds
        if clock.now - started <= store_until:
            throttle.note_store()

    wait(0)
    throttle.rest(types.SimpleNamespace(wait=wait))
    return clock.now - started


@pytest.mark.parametrize(
    ("limits", "store_until", "seconds"),
    [
        ({}, -1, 1),
        ({"share_when_quiet": 1}, -1, 0),
        ({}, 100, 7),
        ({}, 2, 4),  # The rest ends as soon as Orthanc counts as quiet.
        ({"shortest_rest_while_storing": 9}, 100, 9),
        ({"extra_rest_while_storing": 5}, 100, 12),
        ({"shortest_rest_while_storing": 9, "extra_rest_while_storing": 5}, -1, 1),
        ({"longest_rest": 3}, 100, 3),
    ],
)
def test_the_length_of_a_rest(clock, limits, store_until, seconds):
    assert seconds_rested(clock, after_one_second_of_work(clock, **limits), store_until) == seconds


def test_a_stop_ends_the_rest(clock):
    throttle = after_one_second_of_work(clock)
    throttle.rest(types.SimpleNamespace(wait=lambda _: True))
    assert throttle.is_resting()


def test_work_that_polls_begins_at_once_and_then_gives_way_to_stores(clock):
    assert not Throttle(**LIMITS).is_resting()
    throttle = after_one_second_of_work(clock)
    assert throttle.is_resting()
    clock.now += 1
    assert not throttle.is_resting()
    throttle.note_store()
    assert throttle.is_resting()
    clock.now += 2
    assert not throttle.is_resting()
