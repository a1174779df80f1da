"""What one browser tab has entered: the controls' values and the uploads. Each value is checked when it is read."""

import io
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar, cast

from dxunc import checks
from dxunc.explorer import messages
from dxunc.explorer.controls import CONTROLS, Control, Incomplete, Number

T = TypeVar("T")


@dataclass(frozen=True)
class File:
    """Bytes in memory. The name is the client's, and is only ever shown."""

    name: str
    content: bytes

    def open(self) -> io.BytesIO:
        stream = io.BytesIO(self.content)
        stream.name = self.name
        return stream


class Form:
    def __init__(self) -> None:
        self.values: dict[str, object] = {name: control.default for name, control in CONTROLS.items()}
        self.files: dict[str, File] = {}
        self.remembered: dict[str, tuple[Hashable, messages.Outcome[object]]] = {}

    def __getitem__(self, control: Control[T]) -> T:
        return control.check(self.values[control.name])

    def need(self, control: Number) -> float:
        """The number in a box that may not be empty."""
        if (number := self[control]) is None:
            raise Incomplete(f"{control} is empty. Type a number there.")
        return number

    def remember(self, slot: str, key: Hashable, make: Callable[[], T]) -> T:
        """`make()`, run again only when the key has changed. Its doubts and its error come back each time."""
        if slot not in self.remembered or self.remembered[slot][0] != key:
            self.remembered[slot] = key, messages.attempt(make)
        outcome = self.remembered[slot][1]
        if outcome.error is not None:
            raise (Incomplete if outcome.incomplete else ValueError)(outcome.error)
        for doubt in outcome.doubts:
            checks.warn(doubt)
        return cast(T, outcome.value)
