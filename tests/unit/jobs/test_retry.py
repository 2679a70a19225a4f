from orthanc_conformance.jobs.retry import RetryDelay


def test_the_delay_doubles_up_to_its_limit():
    delay = RetryDelay(first_seconds=0.5, longest_seconds=3)
    assert [delay.after(failures) for failures in (1, 2, 3, 4, 10_000)] == [0.5, 1, 2, 3, 3]
