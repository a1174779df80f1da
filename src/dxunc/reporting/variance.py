"""The report's section on where the uncertainty comes from, and what a larger study would do to it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dxunc import tables
from dxunc.plot import labels
from dxunc.reporting import markup, wording
from dxunc.reporting.findings import is_yes_or_no
from dxunc.results.result import Result
from dxunc.text.table import Table


def _advice(accuracy: Result, shared: Mapping[str, float]) -> str:
    """Sampling and imprecision fall with the root of the study's size. An error that all results share stays.

    If that is the share s of a variance, four times the size leaves s + (1 - s) / 4 = (1 + 3 s) / 4 of it.
    """
    study = accuracy.study
    assay = study.assay
    if is_yes_or_no(study):
        return ""
    more = "clusters" if study.design is not None and "cluster" in study.design.columns else "subjects"
    falls = {
        words: 1 - math.sqrt((1 + 3 * shared[name]) / 4) for name, words in wording.RATES.items() if name in shared
    }
    amounts = " and ".join(f"of the {words} by {100 * fall:.0f} %" for words, fall in falls.items())
    effect = (
        f"cut the standard uncertainty {amounts}"
        if max(shared.values(), default=0) > 1e-9 and falls
        else "halve the uncertainty"
    )
    said = [f"Four times as many {more} would {effect}."]
    if assay is not None and study.acts_on() != "each" and (assay.b0 or assay.b1):
        said.append(
            "That holds only if the assay's error is shared by all results, as it was taken to be. An imprecision "
            "averages out, and would let the uncertainty fall by half."
        )
    elif assay is not None and (assay.u_cal_percent or assay.u_cal_absolute):
        said.append("Sampling and imprecision average out, but the calibration's part stays, however many are studied.")
    else:
        said.append("An error of the calibration, for which no uncertainty was given, would not fall.")
    if assay is not None and study.acts_on() == "each":
        said.append("A more precise assay would change the measures themselves, rather than narrow their intervals.")
    return " ".join(said)


def section(accuracy: Result, names: Sequence[str]) -> markup.Html:
    """The largest input of each named measure, the parts of its variance, and the advice."""
    table = tables.dominant(accuracy)
    measures = list(table.data["measure"])
    assay, imprecision, calibration = (
        np.array(table.data.get(f"{name}_share", np.zeros(len(measures))), float)
        for name in ("assay", "imprecision", "calibration")
    )
    advice = _advice(accuracy, dict(zip(measures, np.clip(assay - imprecision, 0, 1), strict=True)))
    parts = {"imprecision": imprecision, "shared error": assay - imprecision - calibration, "calibration": calibration}
    parts = {name: shares for name, shares in parts.items() if (shares > 1e-9).any()}
    parts = {"sampling": 1 - assay, **parts} if parts else {}
    rows = [
        [accuracy[name].measure.label, labels.source(source, part), share]
        + [f"{100 * abs(shares[index]):.0f} %" for shares in parts.values()]
        for index, (name, source, part, share, *_) in enumerate(table.rows)
        if name in names
    ]
    columns = ("measure", "largest input", "its share", *parts)
    return markup.paragraph(advice) + markup.table(Table("Shares of each measure's variance", columns, rows, labels=2))
