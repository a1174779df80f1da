"""The tab Zones: a rule-out and a rule-in threshold, and the grey zone between them."""

from dxunc.catalogue import QUESTIONS
from dxunc.explorer.asked import Asked
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.state import State
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import hint, needs

ZONES = Asked(QUESTIONS["zones"])


def _view(state: State) -> View:
    if "table" in state.traits():
        raise Incomplete("A 2 × 2 table has no grey zone. Give the results, or their counts in three or more bands.")
    return ZONES.view(state)


_HINT = "A result that is negative at the first threshold rules out, and one that is positive at the second rules in."
TAB = Tab("Zones", [needs("measured", hint(_HINT), *ZONES.controls())], _view, ZONES.mend)
