"""Running a piece of work for the page: its errors and doubts are caught, and worded with the controls' labels."""

import itertools
import re
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar, cast

from dxunc import checks
from dxunc.explorer.controls import CONTROLS, Control, Incomplete, Select
from dxunc.model.direction import DIRECTIONS
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Accept, accepting
from dxunc.text.wording import Interface, speaking

T = TypeVar("T", covariant=True)
BAD_INPUT = (ValueError, TypeError, OSError, ImportError, MemoryError)

_ARGUMENT = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*"|“[^”]*”)|(^\w+(?= (?:is|must|holds) )|\b[a-z]+_\w+\b(?!\.\w))""")
"""Group 1 is the name of an argument: the subject of a message, or a word with an underscore. Quoted text is passed."""


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What a piece of work gave: its value and its warnings, or else an error message or a stop."""

    value: T | None
    doubts: tuple[Doubt, ...] = ()
    error: str | None = None
    incomplete: bool = False

    def replayed(self) -> T:
        """The value, with its warnings issued again; or the error, raised again."""
        if self.error is not None:
            raise (Incomplete if self.incomplete else ValueError)(self.error)
        for doubt in self.doubts:
            checks.warn(doubt)
        return cast(T, self.value)


def _labels_of(controls: Iterable[Control[object]]) -> dict[str, str]:
    """The label under which messages name each option. Of two controls with one option, the first names it."""
    labels = {}
    for control in reversed(list(controls)):
        for option in control.option.split():
            labels[option] = control.label
            if isinstance(control, Select):
                labels |= {f"{option}={value}": words for value, words in control.choices.items()}
    return labels


@cache
def _all_labels() -> dict[str, str]:
    labels = {
        f"direction={first},{second}": f"{first} for the first test, and {second} for the other"
        for first, second in itertools.product(DIRECTIONS, repeat=2)
    }
    labels |= dict.fromkeys(("added_sd", "added_cv_percent"), "Added imprecision, in the Map tab")
    labels |= dict.fromkeys(("bias_absolute", "bias_percent"), "Another assay's bias")
    return labels | _labels_of(CONTROLS.values())


def _with_labels(message: str, labels: Mapping[str, str]) -> str:
    """The library's checks name an argument as Python does. On the page it goes by its control's label."""
    return _ARGUMENT.sub(lambda match: f"“{labels[match[1]]}”" if match[1] in labels else match[0], message)


def attempt(make: Callable[[], T], accept: Accept = None, at_hand: Iterable[Control[object]] = ()) -> Outcome[T]:
    """Run `make`, past the stops of the kinds to `accept`. Nothing that it raises ends the user's session.

    An option that several controls hold is named after the one that is `at_hand`.
    """
    labels = _all_labels() | _labels_of(at_hand)
    with checks.collecting() as caught, speaking(Interface("page", labels)), accepting(accept):
        try:
            value = make()
        except BAD_INPUT as error:
            doubt = next((argument for argument in error.args if isinstance(argument, Doubt)), None)
            message = doubt or getattr(error, "strerror", None) or _with_labels(str(error), labels) or "Out of memory."
            return Outcome(None, error=message, incomplete=isinstance(error, Incomplete))
        except Exception:
            traceback.print_exc()
            return Outcome(None, error="This could not be computed. The terminal that runs the explorer has details.")
    return Outcome(value, tuple(dict.fromkeys(map(Doubt.of, caught))))
