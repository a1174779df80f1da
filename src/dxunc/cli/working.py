"""A line on the terminal that shows that a silent command is still working."""

import contextlib
import os
import sys
import threading
import time
from typing import Any, TextIO

_QUIET_SECONDS = 1.0


class Working:
    """While entered, it counts the seconds on stderr if that is a terminal. Any output first erases the count.

    A command that `serves` is not counted once it has spoken, since it then only waits.
    """

    def __init__(self, serves: bool = False) -> None:
        self._serves = serves
        self._stderr = sys.stderr
        self._lock = threading.RLock()
        self._done = threading.Event()
        self._undo = contextlib.ExitStack()
        self._shown = ""
        self._line_is_free = True
        self._start = self._last_output = time.monotonic()

    def __enter__(self) -> None:
        if self._stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._undo.enter_context(contextlib.redirect_stdout(_Watched(sys.stdout, self)))
            self._undo.enter_context(contextlib.redirect_stderr(_Watched(sys.stderr, self)))
            threading.Thread(target=self._count, daemon=True).start()

    def __exit__(self, *error: object) -> None:
        with self._lock, self._undo:
            self._done.set()
            self._show("")

    def _count(self) -> None:
        while not self._done.wait(_QUIET_SECONDS / 5):
            with self._lock:
                now = time.monotonic()
                if self._line_is_free and now - self._last_output >= _QUIET_SECONDS and not self._done.is_set():
                    self._show(f"dxunc: working, {now - self._start:.0f} s")

    def _show(self, text: str) -> None:
        if text != self._shown:
            with contextlib.suppress(OSError):  # the terminal has gone
                print(f"\r{' ' * len(self._shown)}\r{text}", end="", file=self._stderr, flush=True)
            self._shown = text

    def write(self, stream: TextIO, text: str) -> int:
        """Write the command's own output. A progress bar, or any line that is left open, holds the count back."""
        with self._lock:
            if text:
                self._show("")
                self._last_output = time.monotonic()
                self._line_is_free = text.endswith("\n") and not self._serves
            return stream.write(text)


class _Watched:
    """A stream whose writes go through `Working`."""

    def __init__(self, stream: TextIO, working: Working) -> None:
        self._stream = stream
        self._working = working

    def write(self, text: str) -> int:
        return self._working.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
