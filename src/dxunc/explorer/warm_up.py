"""Making the views that are not on the screen while the user reads, so that their programs are compiled in advance."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import ndtri

from dxunc.explorer import panel, sliders
from dxunc.explorer.messages import attempt
from dxunc.explorer.state import Start, State
from dxunc.explorer.tabs import TABS
from dxunc.model.empirical import Empirical
from dxunc.model.families import Normal
from dxunc.model.study import Study
from dxunc.model.tables import from_counts

_QUIET_SECONDS = 0.5
_AHEAD = ("accuracy", "posterior", "roc", "design", "map")
"""The tabs that compile. The others hold no view until the user has said what it should be."""

Step = Callable[[], object]


def _stand_in(source: str) -> Study | None:
    """A study that needs the same programs as the one which the user is still entering."""
    if source == "counts":
        return from_counts(tp=80, fp=30, fn=20, tn=70)
    if source == "summaries":
        return Study(Normal(2, 1, 100), Normal(0, 1, 100), threshold=1)
    scores = ndtri(np.linspace(0.01, 0.99, 100))
    return Study(Empirical(scores + 2), Empirical(scores), threshold=1) if source == "data" else None


def _steps(state: State) -> Iterator[Step]:
    if state.values[panel.METHOD.name] not in ("published", "calibrated"):  # Monte Carlo is too costly for a guess
        return
    if (study := attempt(state.study).value) is None:
        if (study := attempt(lambda: _stand_in(state[panel.SOURCE])).value) is None:
            return
        state = State(Start(study, method=state[panel.METHOD]))
    elif study.threshold is None:  # any threshold needs the same programs, and this copy is never shown
        state.values[panel.THRESHOLD.name] = attempt(lambda: float(np.median(sliders.results(state.base())))).value
    for tab in TABS:
        if tab.key in _AHEAD:
            accepted = tab.accepted(state)
            if (view := attempt(partial(tab.view, state), accepted).value) is not None:
                parts: list[Step] = [*view.tables, *(plot.picture for plot in view.plots)]
                yield from (partial(attempt, part, accepted) for part in parts)


class Warmer:
    """Goes through the views of the latest study in a thread, a plot or table at a time, while the user pauses."""

    def __init__(self) -> None:
        self._job: tuple[State, Iterator[Step]] | None = None
        self._busy_until = 0.0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._work, name="dxunc warm-up", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Wait for the step in hand, since XLA aborts a process that exits while it compiles."""
        self._stopped.set()
        self._thread.join()

    def make_way(self, seconds: float = _QUIET_SECONDS) -> None:
        """Start no step for so many seconds, because a view that the user waits for comes first."""
        self._busy_until = time.monotonic() + seconds

    def ask(self, state: State) -> None:
        self._job = state, _steps(state.snapshot())

    def forget(self, state: State) -> None:
        """Let go of a tab's data."""
        if (job := self._job) is not None and job[0] is state:
            self._job = None

    def _work(self) -> None:
        while not self._stopped.is_set():
            self._step()

    def _step(self) -> None:
        if (job := self._job) is None or time.monotonic() < self._busy_until:
            self._stopped.wait(_QUIET_SECONDS / 4)
        elif (step := next(job[1], None)) is not None:
            step()
        elif self._job is job:
            self._job = None
