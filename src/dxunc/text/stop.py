"""A stop: data that can be read in two ways with different answers get a question, and no number.

A check calls `stop` with what it found and the ways to settle it. The last way is always to accept the data as they
are. A function that takes `accept=` does its work inside `accepting`, and so do the command and the explorer.

>>> with accepting("repeated_id"):
...     print(stop("repeated_id", "6 rows have only 3 values of 'id'.", as_is="the rows are independent"))
6 rows have only 3 values of 'id'. It was accepted that the rows are independent.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar

from dxunc import checks
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.wording import in_use, option

Accept = str | Iterable[str] | None
"""The kinds of stop that the user has answered with "take the data as they are"."""

ACCEPTED = "accepted"
"""The kind of the note that an accepted stop leaves."""

_KINDS = ContextVar("accepted kinds", default=frozenset[str]())


class Stop(ValueError):
    """The question that must be answered before there is a number. `doubt.ways` holds the answers."""

    def __init__(self, doubt: Doubt) -> None:
        super().__init__(doubt)
        self.doubt = doubt

    def __str__(self) -> str:
        return f"{self.doubt.finding}\n  {self.doubt.advice}"


def accepted_kinds() -> frozenset[str]:
    """The kinds that are accepted at this moment."""
    return _KINDS.get()


def accepting(accept: Accept) -> AbstractContextManager[object]:
    """Let the stops of these kinds pass in this block, beside those that are accepted already."""
    if accept is None:
        accept = ()
    kinds = list(accept) if isinstance(accept, Iterable) and not isinstance(accept, str) else [accept]
    if not all(isinstance(kind, str) for kind in kinds):
        raise TypeError(f"accept is {checks.short_repr(accept)}. Give the kind that a stop names, or a list of them.")
    return checks.holding(_KINDS, _KINDS.get() | frozenset(kinds))


def stop(kind: str, finding: str, ways: Sequence[Mend] = (), *, as_is: str, advice: str = "") -> Doubt:
    """Raise a `Stop` or, if its kind is accepted, return the note that the answer must carry.

    Args:
        kind: The name of the check, which `accept` takes.
        finding: What was seen. It names no option.
        ways: The options that settle it. Each label is a condition that reads well after "If", and alone on a button.
        as_is: The condition under which the data are right as they are, worded like those labels.
        advice: A sentence for a way that no option gives, such as correcting the file.
    """
    if kind in _KINDS.get():
        return Doubt(ACCEPTED, f"{finding} It was accepted that {as_is}.", ways=[Mend(as_is, {"accept": kind})])
    all_ways = (*ways, Mend(as_is, {"accept": kind}))
    are_buttons = in_use().kind == "page"
    sentences = [] if are_buttons else [f"If {way.label}, give {_options(way)}." for way in all_ways]
    if advice:
        sentences.insert(-1, advice)
    raise Stop(Doubt(kind, finding, " ".join(sentences), ways=all_ways))


def _options(way: Mend) -> str:
    separator = ", " if in_use().kind == "python" else " "
    return separator.join(option(name, value) for name, value in way.changes.items())
