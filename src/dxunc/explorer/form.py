"""What one browser tab has entered: the controls' values and the uploads. Each value is checked when it is read."""

import hashlib
import io
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

from dxunc.explorer import messages
from dxunc.explorer.boxes import Number
from dxunc.explorer.controls import CONTROLS, Control, Incomplete
from dxunc.text.stop import accepted_kinds

T = TypeVar("T")


@dataclass(frozen=True)
class File:
    """Bytes in memory. The name is the client's, and is only ever shown.

    Text that was corrected by hand has the `identity` of the text that it is a `correction_of`.
    """

    name: str
    content: bytes
    correction_of: str = ""

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def identity(self) -> str:
        return self.correction_of or self.digest

    def open(self) -> io.BytesIO:
        stream = io.BytesIO(self.content)
        stream.name = self.name
        return stream


class Form:
    """`implied` has what some empty text boxes stand for, such as a unit that the data state."""

    def __init__(self) -> None:
        self.values: dict[str, object] = {name: control.default for name, control in CONTROLS.items()}
        self.implied: dict[str, str] = {}
        self.files: dict[str, File] = {}
        self.remembered: dict[str, tuple[Hashable, messages.Outcome[object]]] = {}

    def __getitem__(self, control: Control[T]) -> T:
        return control.check(self.values[control.name], self)

    def need(self, control: Number) -> float:
        """The number in a box that may not be empty."""
        if (number := self[control]) is None:
            raise Incomplete(f"{control} is empty. Type a number there.")
        return number

    def texts(self, *controls: Control[object]) -> tuple[str, ...]:
        """What the controls hold, unchecked and as text. It serves to notice a change."""
        return tuple(str(self.values[control.name]).strip() for control in controls)

    def remember(self, slot: str, key: Hashable, make: Callable[[], T]) -> T:
        """`make()`, run again only when the key or the accepted stops change. Its doubts and error come back too."""
        key = key, accepted_kinds()
        if slot not in self.remembered or self.remembered[slot][0] != key:
            self.remembered[slot] = key, messages.attempt(make)
        return cast(T, self.remembered[slot][1].replayed())
