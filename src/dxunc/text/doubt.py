"""A doubt about a result: a sentence for people, with the facts that a plot or a page needs to act on it."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple, Self

from dxunc import checks

Span = tuple[float, float]
_HELD_BACK = ContextVar("held back", default=False)


class Mend(NamedTuple):
    """A change that settles a doubt: words for a button, and new values of options by their Python names."""

    label: str
    changes: Mapping[str, str | float]


class Doubt(str):
    """The text of a warning, a note or a stop, which is its `finding` followed by its `advice`.

    Only the advice names options, in the terms of the interface in use. `kind` names the check. If the doubt
    concerns only a part of an `axis`, `spans` holds that part as (from, to) pairs. A stop has the `ways` to answer it.
    """

    kind: str
    finding: str
    advice: str
    axis: str | None
    spans: tuple[Span, ...]
    mend: Mend | None
    ways: tuple[Mend, ...]

    def __new__(
        cls,
        kind: str,
        finding: str,
        advice: str = "",
        axis: str | None = None,
        spans: Iterable[Span] = (),
        mend: Mend | None = None,
        ways: Iterable[Mend] = (),
    ) -> Self:
        self = super().__new__(cls, f"{finding} {advice}".rstrip())
        self.kind = kind
        self.finding = finding
        self.advice = advice
        self.axis = axis
        self.spans = tuple(spans)
        self.mend = mend
        self.ways = tuple(ways)
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.kind, self.finding, self.advice, self.axis, self.spans, self.mend, self.ways)

    @classmethod
    def of(cls, message: "str | Exception") -> "Doubt":
        """The doubt that a message, a caught warning or a stop carries. Plain text becomes one of the kind "other"."""
        text = message.args[0] if isinstance(message, Exception) and message.args else message
        return text if isinstance(text, Doubt) else cls("other", str(text))

    def prefixed(self, words: str) -> "Doubt":
        """The same doubt, after some words that say where it arose."""
        return Doubt(self.kind, words + self.finding, self.advice, self.axis, self.spans, self.mend, self.ways)


def unsaid(more: Iterable[str], said: Iterable[Doubt]) -> list[Doubt]:
    """Those of `more` that add to what was `said`: of another kind, or in other words if the kind is a loose one."""
    said = list(said)
    kinds = {doubt.kind for doubt in said} - {"other", "accepted"}
    return [doubt for doubt in map(Doubt.of, more) if doubt.kind not in kinds and doubt not in said]


def announce(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Issue each doubt once as a `DxuncWarning`, and return them."""
    once = tuple(dict.fromkeys(doubts))
    for doubt in () if _HELD_BACK.get() else once:
        checks.warn(doubt)
    return once


def held_back() -> AbstractContextManager[object]:
    """Announce nothing in this block: its plots and tables are parts of one answer, which has its own doubts."""
    return checks.holding(_HELD_BACK, True)
