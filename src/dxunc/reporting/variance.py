"""The report's section on where the uncertainty comes from, and what a larger study would do to it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc import tables
from dxunc.checks import Floats
from dxunc.plot import style
from dxunc.reporting import markup, wording
from dxunc.results.result import Result
from dxunc.text.table import Table, printable

_RATES = {"Se": "sensitivity", "Sp": "specificity"}
_LOOKS = {
    "calibration": (style.ORANGE, "////"),
    "shared error of the assay": ("#D55E00", "\\\\\\\\"),
    "imprecision": ("#F0E442", ""),
    "sampling": (style.BLUE, ""),
}


def _input_words(name: str) -> str:
    group, _, field = name.partition("_")
    if group in ("diseased", "nondiseased"):
        return wording.INPUTS[field].format(group)
    return wording.INPUTS.get(name, f"the parameter {name}")


def _bars(labels: Sequence[str], parts: Mapping[str, Floats], *, ax: Axes) -> Axes:
    places, left = np.arange(len(labels)), np.zeros(len(labels))
    for words, width in parts.items():
        colour, hatch = _LOOKS[words]
        ax.barh(places, width, left=left, label=words, color=colour, hatch=hatch, edgecolor="white", linewidth=0)
        left = left + width
    ax.set_yticks(places, map(printable, labels), parse_math=False, fontsize=9)
    ax.set(xlim=(0, 1), ylim=(len(places) - 0.4, -1.9))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="upper center", ncols=3, columnspacing=1, handlelength=1.2)
    style.label(ax, "Where the uncertainty comes from", "Share of the variance", "")
    ax.yaxis.grid(False)
    return ax


def _advice(accuracy: Result, shared: Mapping[str, float]) -> str:
    """Sampling and imprecision fall with the root of the study's size. An error that all results share stays."""
    study, assay = accuracy.study, accuracy.study.assay
    falls = {
        words: 1 - math.sqrt(shared[name] + (1 - shared[name]) / 4) for name, words in _RATES.items() if name in shared
    }
    if not falls or study.is_table:
        return ""
    more = "clusters" if study.design is not None and "cluster" in study.design.columns else "subjects"
    amounts = " and ".join(f"of the {words} by {100 * own:.0f} %" for words, own in falls.items())
    said = [f"Four times as many {more} would cut the standard uncertainty {amounts}."]
    if assay is not None and assay.acts_on != "each" and (assay.b0 or assay.b1):
        said.append(
            "That holds only if the assay's error is shared by all results, as it was taken to be. An imprecision "
            "averages out, and would let the uncertainty fall by half."
        )
    elif assay is not None and (assay.u_cal_percent or assay.u_cal_absolute):
        said.append("Sampling and imprecision average out, but the calibration's part stays, however many are studied.")
    else:
        said.append("An error of the calibration, for which no uncertainty was given, would not fall.")
    if assay is not None and assay.acts_on == "each":
        said.append("A more precise assay would change the measures themselves, rather than narrow their intervals.")
    return " ".join(said)


def section(accuracy: Result, names: Sequence[str]) -> str:
    """The largest input of each named measure, the parts of its variance, and the advice."""
    table = tables.dominant(accuracy)
    measures = list(table.data["measure"])
    assay, imprecision, calibration = (
        np.array(table.data.get(f"{name}_share", np.zeros(len(measures))), float)
        for name in ("assay", "imprecision", "calibration")
    )
    advice = _advice(accuracy, dict(zip(measures, np.clip(assay - imprecision, 0, 1), strict=True)))
    kept = np.isin(measures, names)
    rows = [
        [accuracy[name].measure.label, _input_words(source), "assay" if part == "measurement" else part, share]
        for name, source, part, share, *_ in table.rows
        if name in names
    ]
    shares = calibration, assay - imprecision - calibration, imprecision, 1 - assay
    parts = {words: own[kept] for words, own in zip(_LOOKS, shares, strict=True) if (own[kept] > 1e-9).any()}
    figure = markup.figure(_bars, [row[0] for row in rows], parts, size=(6, 4.2)) if len(parts) > 1 else ""
    largest = markup.table(Table(table.title, ("measure", "input", "source", "share"), rows, labels=3))
    return markup.paragraph(advice) + (markup.side_by_side(largest, figure) if figure else largest)
