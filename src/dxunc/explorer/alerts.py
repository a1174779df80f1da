"""How errors, stops, warnings and notes stand on the page, with the buttons that answer them."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from htmltools import TagChild
from shiny import ui

from dxunc import checks
from dxunc.explorer import answers, doubt_buttons
from dxunc.explorer.controls import CONTROLS
from dxunc.explorer.messages import Outcome, attempt
from dxunc.explorer.state import State
from dxunc.explorer.widgets import alert, hint, setter
from dxunc.text.doubt import Doubt, Mend, unsaid
from dxunc.text.stop import ACCEPTED

if TYPE_CHECKING:
    from dxunc.explorer.view import Tab


def _button(state: State, tab: "Tab", mend: Mend) -> TagChild:
    values = attempt(partial(doubt_buttons.values_for, state, mend, tab.mend, tab.data(state))).value
    return setter(mend.label[:1].upper() + mend.label[1:], values) if values else None


def _question(state: State, tab: "Tab", stop: Doubt) -> TagChild:
    """A stop, with a button for each of its ways. One that no control can take is left to the command line."""
    ways = (_button(state, tab, way) or hint(f"If {way.label}, use the command line.") for way in stop.ways)
    words = ui.span(stop, " ", ui.strong("Which is it?"))
    return ui.div(words, ui.div(*ways, class_="ways"), class_="alert alert-warning question", role="alert")


def said(state: State, tab: "Tab", kind: str, doubt: Doubt) -> TagChild:
    """A doubt as an alert of this kind, with the buttons that settle it, or one that takes an acceptance back."""
    if doubt.kind != ACCEPTED:
        mends = [doubt.mend] if doubt.mend else doubt.ways  # a screen's warning has the ways of a marker's stop
        return alert(kind, doubt, *(_button(state, tab, mend) for mend in mends))
    data = tab.data(state)
    undo = setter("Ask again", answers.to_withdraw(state, data)) if answers.accepted(state, data) else None
    return alert("info", doubt, undo)


def failure(state: State, tab: "Tab", outcome: Outcome[object]) -> TagChild:
    """Why a piece of work gave nothing: a stop, something more to enter, or an error."""
    doubt = Doubt.of(outcome.error or "")
    if doubt.ways:
        return _question(state, tab, doubt)
    return said(state, tab, "info" if outcome.incomplete else "danger", doubt)


def just_cleared(state: State) -> TagChild:
    """The offer of the settings that other rows have just displaced."""
    if not (values := state.shelf.just_cleared):
        return None
    labels = checks.listing(dict.fromkeys(str(CONTROLS[name]) for name in values))
    words = f"These are other rows, so what you had set for the earlier ones was cleared: {labels}."
    return alert("secondary", words, setter("It holds for these too", values))


def once(sources: Iterable[Iterable[str]], earlier: Sequence[Doubt] = ()) -> list[Doubt]:
    """The doubts of several plots or tables, less those of a kind that one before has, or that were said `earlier`."""
    kept: list[Doubt] = []
    for source in sources:
        kept += unsaid(dict.fromkeys(source), [*earlier, *kept])
    return kept
