import threading

import pytest

from orthanc_conformance.look_ahead import LookAhead, Workers


@pytest.fixture
def workers():
    started = Workers()
    started.start()
    yield started
    started.stop()


def test_it_works_one_ahead_and_no_further(workers):
    asked, begun = [], threading.Semaphore(0)

    def work(question):
        asked.append(question)
        begun.release()
        return question.upper()

    ahead = LookAhead(workers, work, "abcd")
    assert begun.acquire(timeout=30)
    assert ahead.answer("a") == "A"
    workers.stop()
    assert asked == ["a", "b"]


@pytest.mark.parametrize("questions", ["abcd", "dcba", "aabbccdd", "bd"])
def test_the_answer_is_to_the_question_that_was_asked(workers, questions):
    ahead = LookAhead(workers, str.upper, "abcd")
    assert "".join(map(ahead.answer, questions)) == questions.upper()


def test_a_failure_reaches_only_its_own_question(workers):
    ahead = LookAhead(workers, int, "1x3")
    assert ahead.answer("1") == 1
    with pytest.raises(ValueError, match="'x'"):
        ahead.answer("x")
    assert ahead.answer("3") == 3


def test_before_the_start_and_after_the_stop_the_caller_does_the_work(workers):
    workers.stop()
    for idle in (Workers(), workers):
        ahead = LookAhead(idle, lambda _: threading.get_ident(), "ab")
        assert {ahead.answer("a"), ahead.answer("b")} == {threading.get_ident()}
