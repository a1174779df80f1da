"""What the methods of the command lab do with their flags."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dxunc import checks, lab
from dxunc.checks import Floats
from dxunc.cli import options, report
from dxunc.cli.console import Console
from dxunc.lab.nested import Claim
from dxunc.lab.result import Imprecision, LabResult, announce
from dxunc.reading.checked_columns import complete_rows
from dxunc.reading.reader import read_table
from dxunc.reading.table import DataTable
from dxunc.text.table import Table
from dxunc.text.wording import option

Result = TypeVar("Result", bound=LabResult)


def _amount(name: str, text: str) -> lab.Amount:
    """1.5% or 0.02abs. It may be negative, which only a bias is allowed to be."""
    return lab.Amount(*options.amount(name, text))


def _amounts(arguments: Namespace, *names: str) -> dict[str, lab.Amount]:
    return {name: _amount(name, text) for name, text in options.given(arguments, *names).items()}


def _need(arguments: Namespace, *names: str) -> list[str]:
    if absent := [option(name) for name in names if getattr(arguments, name) is None]:
        raise ValueError(f"{' and '.join(absent)} must be given as well. See --help for examples.")
    return [getattr(arguments, name) for name in names]


def _listed(name: str, text: str) -> Floats:
    return np.atleast_1d(options.values(option(name), text))


def _table(arguments: Namespace, columns: Sequence[str | None]) -> DataTable:
    """These columns of --data."""
    (path,) = _need(arguments, "data")
    return read_table(path, [name for name in columns if name is not None], **options.given(arguments, *options.READER))


def _results(arguments: Namespace, *labels: str | None) -> tuple[Floats | str, DataTable | None]:
    """A method's `values` and `data` arguments, from --values or from a column of --data."""
    if (arguments.values is None) == (arguments.data is None) or (any(labels) and arguments.data is None):
        raise ValueError("Give the results one way: --values A,B,C, or --data FILE with --value COLUMN.")
    if arguments.values is not None:
        return _listed("values", arguments.values), None
    (value,) = _need(arguments, "value")
    return value, _table(arguments, [value, *labels])


def _named(result: Result, arguments: Namespace) -> Result:
    return result.named(arguments.measurand, arguments.unit)


def _write_assay(result: Any, arguments: Namespace, console: Console) -> None:
    """Write the result's assay into --study, in the reading that is asked for, or else in the file's own."""
    from dxunc.results.describe import assay_text
    from dxunc.storage.study_file import load_study, set_assay

    path, study = arguments.study, load_study(arguments.study)
    reading = arguments.acts_on or ("parameters" if study.assay is None else study.assay.acts_on)
    further = {} if isinstance(result, lab.TopDown) else _amounts(arguments, "u_cal") | options.given(arguments, "each")
    if further and reading != "each":
        raise ValueError(f"--{next(iter(further)).replace('_', '-')} sets the two errors apart. Give --acts-on each.")
    if isinstance(result, lab.Bias):  # it says nothing of imprecision, so the file's stays
        if study.assay is not None and study.assay.acts_on != "each":
            raise ValueError(
                f"{path} takes its assay as one error that all results share, and a bias would replace it. Write the "
                "imprecision first with --acts-on each, or give both to lab topdown."
            )
        assay = result.two_errors(**further)
        assay = replace(study.assay or assay, u_cal_percent=assay.u_cal_percent, u_cal_absolute=assay.u_cal_absolute)
    else:
        assay = result.two_errors(**further) if reading == "each" else replace(result.assay, acts_on=reading)
    # The file's calibration stays if the result says nothing of one.
    is_imprecision = isinstance(result, Imprecision) or (isinstance(result, lab.TopDown) and not result.u_shared.size)
    if study.assay is not None and is_imprecision and not (assay.u_cal_percent or assay.u_cal_absolute or further):
        assay = replace(assay, u_cal_percent=study.assay.u_cal_percent, u_cal_absolute=study.assay.u_cal_absolute)
    if result.unit and study.unit and result.unit.casefold() != study.unit.casefold():
        checks.warn(f"The results are in {result.unit}, but the study is in {study.unit}. Nothing was converted.")
    set_assay(path, assay)
    console.note([f"Wrote the assay into {path}: {assay_text(assay)}."])
    if reading != "each" and arguments.acts_on is None:
        console.note(["To take imprecision as each result's own error, which averages out, give --acts-on each."])


def _finish(result: LabResult, arguments: Namespace, console: Console) -> None:
    """Write the report and the study file, if they are asked for, and show the result's table."""
    result = _named(result, arguments)
    shown = result.table(arguments.digits)
    for_study = options.given(arguments, "acts_on", "each", *["u_cal"] * (not isinstance(result, lab.TopDown)))
    if for_study and arguments.study is None:
        raise ValueError(f"--{next(iter(for_study)).replace('_', '-')} says how to write the assay. Give --study too.")
    report.write(result, getattr(arguments, "report", None), arguments, console)
    if arguments.study is not None:
        _write_assay(result, arguments, console)
    console.show(shown)


def _draw(name: str, arguments: Namespace, *given: object, **named: object) -> None:
    if arguments.plot is not None:
        from dxunc import plot

        plot.save(getattr(plot, name)(*given, ax=plot.style.detached(), **named), arguments.plot)


def control(arguments: Namespace, console: Console) -> None:
    values, data = _results(arguments)
    if arguments.negative_od is not None:
        inhibition = lab.percent_inhibition(values, arguments.negative_od, data=data)
        if data is None:
            values = inhibition
        else:
            data.fill(arguments.value, inhibition)
    settings = options.given(arguments, "threshold", "k", "direction", "titres", "robust")
    result = lab.control_sample(values, relative=not arguments.absolute, data=data, **settings)
    x = None if arguments.classify is None else _listed("classify", arguments.classify)
    calls = [] if x is None else [(call, f"{own:g}") for call, own in zip(result.classify(x), x, strict=True)]
    _finish(result, arguments, console)
    if calls:
        console.note(options.comma_notes(arguments, "classify"))
        console.show_also(Table("Results", ("call", "result"), calls))


def duplicates(arguments: Namespace, console: Console) -> None:
    first, second = columns = _need(arguments, "first", "second")
    _finish(lab.duplicates(first, second, level=arguments.level, data=_table(arguments, columns)), arguments, console)


def trueness(arguments: Namespace, console: Console) -> None:
    values, data = _results(arguments)
    _finish(lab.trueness(values, arguments.true_value, level=arguments.level, data=data), arguments, console)


def bias(arguments: Namespace, console: Console) -> None:
    if arguments.assigned is not None:
        columns = _need(arguments, "assigned", "value", "sr_percent", "labs")
        result = lab.bias_from_proficiency(*columns, data=_table(arguments, columns))
    else:
        _, text, corrected = _need(arguments, "reference", "u_reference", "corrected")
        (values, data), u = _results(arguments), _amount("u_reference", text)
        result = lab.bias_from_reference(values, arguments.reference, u, corrected=corrected == "yes", data=data)
    arguments.acts_on = "each" if arguments.study is not None else None
    _finish(result, arguments, console)


def topdown(arguments: Namespace, console: Console) -> None:
    given: dict[str, Any] = _amounts(arguments, "u_imp", "u_bias", "u_cal", "limit")
    data, doubts = None, list[str]()
    if ("u_imp" in given) == bool(options.given(arguments, "values", "data", "factors")):
        raise ValueError("Give the imprecision one way: --u-imp, or control results with --values or --data.")
    if arguments.factors is not None:
        if arguments.lot is not None:
            raise ValueError("--lot and --factors do not go together. Choose one control lot with --where.")
        (nested,) = _nested(arguments).materials
        used = f"u_imp is the {nested.widest.component} imprecision, with {nested.widest.dof:.1f} degrees of freedom."
        console.note([*nested.notes, used])
        given["u_imp"] = nested
    elif "u_imp" not in given:
        values, data = _results(arguments, arguments.lot)
        if data is not None:
            complete_rows(data, [arguments.value], [arguments.lot] if arguments.lot else [])
        with checks.collecting() as doubts:
            given["u_imp"] = lab.imprecision(values, arguments.lot, relative=not arguments.absolute, data=data)
    result = lab.top_down(k=arguments.k, at=arguments.at, ignore_small_bias=not arguments.keep_bias, **given)
    result = replace(result, warnings=(*announce(doubts), *result.warnings))
    if data is not None:
        result = replace(result, origin=data.origin, notes=(*data.notes, *result.notes))
    _finish(result, arguments, console)


def budget(arguments: Namespace, console: Console) -> None:
    reading = options.given(arguments, *options.READER)
    reading.setdefault("summary_rows", "none")  # inputs of 1, 2 and 3 are no total: the budget finds its own sums
    data = read_table(arguments.data, **reading)
    relative, find_sums = arguments.result == "percent", arguments.summary_rows is None
    _finish(lab.budget(data, relative=relative, k=arguments.k, find_sums=find_sums), arguments, console)


def profile(arguments: Namespace, console: Console) -> None:
    ways: dict[tuple[str, ...], Callable[..., lab.Profile]] = {
        ("value", "levels"): lab.precision_profile,
        ("mean", "sd", "count"): lab.profile_from_summaries,
        ("first", "second"): lab.profile_from_pairs,
    }
    chosen = [flags for flags in ways if getattr(arguments, flags[0]) is not None]
    if len(chosen) != 1:
        raise ValueError(
            "Name the columns one way: --value and --levels; --mean, --sd and --count; or --first and --second."
        )
    if arguments.factors is None:
        columns = _need(arguments, *chosen[0])
        result = ways[chosen[0]](*columns, form=arguments.form, data=_table(arguments, columns))
    else:
        _need(arguments, "value", "levels")
        if not isinstance(nested := _nested(arguments), lab.PrecisionLevels):
            raise ValueError("There is one level, and b0 and b1 need at least 2. For one material use lab precision.")
        result = replace(nested.profile, notes=nested.notes)
    _draw("precision_profile", arguments, result, unit=arguments.unit)
    _finish(result, arguments, console)


def _claim(name: str, texts: list[str]) -> Claim:
    """One amount for all materials, or MATERIAL=AMOUNT for each."""
    parts = [text.rpartition("=") for text in texts]
    if len(parts) == 1 and not parts[0][1]:
        return _amount(name, texts[0])
    claims: dict[object, lab.Amount] = {material: _amount(name, text) for material, _, text in parts}
    if "" in claims or len(claims) < len(parts):
        raise ValueError(f"--{name.replace('_', '-')} is given {len(parts)} times. Name each material once: L1=2.1%.")
    return claims


def _nested(arguments: Namespace) -> lab.Precision | lab.PrecisionLevels:
    factors, (value,) = options.names(arguments.factors) or [], _need(arguments, "value")
    settings = options.given(arguments, "levels", "level", "form", "samples")
    settings["names"] = options.names(getattr(arguments, "names", None))
    for name, texts in options.given(arguments, "claimed_repeatability", "claimed_total").items():
        settings[name] = _claim(name, texts)
    data = _table(arguments, [value, *factors, settings.get("levels")])
    return lab.nested_precision(
        value, *factors, relative=not getattr(arguments, "absolute", False), data=data, **settings
    )


def precision(arguments: Namespace, console: Console) -> None:
    result = _named(_nested(arguments), arguments)
    _draw("nested_precision", arguments, result)
    _finish(result, arguments, console)


def _misclassified(arguments: Namespace, console: Console) -> lab.Misclassification:
    from dxunc.cli import study_flags

    settings = options.given(arguments, "resolution", "direction")
    settings.update(_amounts(arguments, "bias"))
    limits = None if arguments.limits is None else _listed("limits", arguments.limits)
    if options.given(arguments, "study", "example", "counts", "label", "diseased_column", "diseased_mean"):
        if arguments.values is not None:
            raise ValueError("Both --values and a study are given. Keep one.")
        return lab.misclassification(study_flags.build(arguments, console), limits, **settings)
    values, data = _results(arguments)
    return lab.misclassification(values, limits, study_flags.assay_of(arguments, None), data=data, **settings)


def misclassification(arguments: Namespace, console: Console) -> None:
    if arguments.report is not None and arguments.agreement is None:
        raise ValueError("--report writes a performance specification. Give --agreement too, such as 95%.")
    result, relative = _named(_misclassified(arguments, console), arguments), not arguments.absolute
    axes, names = {}, ("cv_percent", "sd", "bias_percent", "bias_absolute")
    for name, _, text in (own.partition("=") for own in arguments.axis):
        axes[checks.choice("axis", name.strip().replace("-", "_"), names)] = _listed("axis", text)
    agreement, limit = arguments.agreement, None
    if agreement is not None:
        specification = result.permissible(agreement, relative=relative)
        limit = specification.table(arguments.digits)
        report.write(specification, arguments.report, arguments, console)
    grid = result.grid(**axes) if axes else None
    shown = result.table(arguments.digits) if grid is None else grid.display(arguments.digits, most=1000)
    data = shown.data if grid is None else grid.columns()
    _draw("misclassification", arguments, result, agreement, relative=relative)
    console.note(options.comma_notes(arguments, "limits"))
    rows = len(data["agreement"])
    console.show(shown, {**data, **{name: own * rows for name, own in (limit.data if limit else {}).items()}})
    if limit is not None and console.format == "table":
        console.show_also(limit)
