"""Running a piece of work for the page: its errors and doubts are caught, and worded with the controls' labels."""

import itertools
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from dxunc import checks
from dxunc.explorer.controls import CONTROLS, Choice, Incomplete
from dxunc.model.study import DIRECTIONS
from dxunc.text.doubt import Doubt
from dxunc.text.wording import Interface, speaking

T = TypeVar("T", covariant=True)
BAD_INPUT = (ValueError, TypeError, OSError, ImportError, MemoryError)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What a piece of work gave: its value and its warnings, or else an error message."""

    value: T | None
    doubts: tuple[Doubt, ...] = ()
    error: str | None = None
    incomplete: bool = False


@cache
def _page() -> Interface:
    """The label under which messages name each option. Of two controls with one option, the first names it."""
    labels = {
        f"direction={first},{second}": f"{first} for the first test, and {second} for the other"
        for first, second in itertools.product(DIRECTIONS, repeat=2)
    }
    labels |= dict.fromkeys(("added_sd", "added_cv_percent"), "Added imprecision, in the Map tab")
    for control in reversed(CONTROLS.values()):
        for option in (control.option or "").split():
            labels[option] = control.label
            if isinstance(control, Choice):
                labels |= {f"{option}={value}": words for value, words in control.choices.items()}
    return Interface("page", labels)


def attempt(make: Callable[[], T]) -> Outcome[T]:
    """Run `make`. Nothing that it raises ends the user's session."""
    with checks.collecting() as caught, speaking(_page()):
        try:
            value = make()
        except BAD_INPUT as error:
            doubt = next((own for own in error.args if isinstance(own, Doubt)), None)
            message = doubt or getattr(error, "strerror", None) or str(error) or "Out of memory."
            return Outcome(None, error=message, incomplete=isinstance(error, Incomplete))
        except Exception:
            traceback.print_exc()
            return Outcome(None, error="This could not be computed. The terminal that runs the explorer has details.")
    return Outcome(value, tuple(dict.fromkeys(map(Doubt.of, caught))))
