"""The second of two pieces of work starts when the first reaches XLA."""

import threading
from concurrent.futures import CancelledError

import pytest

from dxunc.grid import overlap


def test_work_behind_a_block_starts_when_the_block_reaches_xla():
    has_run = threading.Event()
    with overlap.behind(has_run.set):
        assert not has_run.wait(0.05)
        overlap.reaching_xla()
        assert has_run.wait(60)


def test_work_behind_a_block_that_compiles_nothing_starts_at_its_end():
    with overlap.behind(lambda: "done") as started:
        pass
    assert started.result(60) == "done"


def test_work_behind_a_block_that_fails_is_never_done():
    done = []
    with pytest.raises(ValueError, match="refused"), overlap.behind(lambda: done.append(1)) as started:
        raise ValueError("refused")
    with pytest.raises(CancelledError):
        started.result(60)
    assert done == []


def test_work_ahead_returns_when_it_reaches_xla_and_raises_an_earlier_error():
    may_end = threading.Event()

    def compiling():
        overlap.reaching_xla()
        return may_end.wait(60)

    started = overlap.ahead(compiling)
    assert not started.done()
    may_end.set()
    assert started.result(60)
    with pytest.raises(ZeroDivisionError):
        overlap.ahead(lambda: 1 / 0)
