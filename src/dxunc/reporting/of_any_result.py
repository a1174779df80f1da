"""The report of a result that has no page of its own: its table, its plot, what it rests on, and its doubts."""

import contextlib
from dataclasses import replace

from dxunc import plot
from dxunc.plot.computed import Computed
from dxunc.reporting import markup, provenance
from dxunc.results.base import BaseResult
from dxunc.text.doubt import Doubt

_MOST_ROWS = 200


def content(result: BaseResult, digits: int | None) -> markup.Content:
    table = result.display(digits, most=_MOST_ROWS)
    figure = markup.NOTHING
    with contextlib.suppress(ValueError):  # a point with no interval, or a grid of many axes, has no plot
        figure = markup.figure(plot.result, result, size=(9, 4.6))
    study = Computed(result).study
    origin = getattr(result, "origin", None) if study is None else provenance.origin_of(study)
    chosen = [note for note in table.notes if Doubt.of(note).kind == "chosen"]
    parts = {
        "Results": markup.paragraph(" ".join(chosen), "summary")
        + markup.cautions(table.warnings, table.notes)
        + markup.table(replace(table, title=""))
        + figure,
        "What they rest on": provenance.data(origin)
        + markup.outline(table.caption)
        + markup.remarks([*table.warnings, *chosen], table.notes),
    }
    return markup.Content(table.title, parts, table.warnings, origin)
