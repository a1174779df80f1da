"""Making the tabs that are not on the screen while the user reads, so that their programs are compiled in advance."""

import threading
import time

from dxunc.explorer.state import State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.view import render

_QUIET_SECONDS = 0.7


class Warmer:
    """Goes through the tabs of the latest study in a thread, one at a time, whenever the user has paused."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._owner: State | None = None
        self._waiting: list[tuple[State, int]] = []
        self._last_use = 0.0
        self._stopped = False
        self._thread = threading.Thread(target=self._work, name="dxunc warm-up", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Wait for the step in hand, since XLA aborts a process that exits while it compiles."""
        with self._changed:
            self._stopped = True
            self._changed.notify()
        self._thread.join()

    def in_use(self) -> None:
        """Say that the user is being served."""
        self._last_use = time.monotonic()

    def ask(self, state: State) -> None:
        with self._changed:
            snapshot = state.snapshot()
            self._owner, self._waiting = state, [(snapshot, index) for index in range(len(TABS))]
            self._changed.notify()

    def forget(self, state: State) -> None:
        """Let go of a closed tab's data."""
        with self._changed:
            if self._owner is state:
                self._owner, self._waiting = None, []

    def _work(self) -> None:
        while not self._stopped:
            self._step()

    def _step(self) -> None:
        with self._changed:
            if self._stopped or not self._waiting or time.monotonic() < self._last_use + _QUIET_SECONDS:
                self._changed.wait(_QUIET_SECONDS / 4 if self._waiting or self._stopped else None)
                return
            state, index = self._waiting.pop(0)
        render(state, TABS[index])
