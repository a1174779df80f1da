"""What the methods of the command lab do with their flags."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from dxunc import checks, lab
from dxunc.cli import options, report, study_flags
from dxunc.cli.console import Console
from dxunc.cli.lab_input import amount, amounts, listed, need, results, table
from dxunc.lab.nested import Claim
from dxunc.model.assay import Assay
from dxunc.reading.cells import read_number
from dxunc.reading.reader import read_table
from dxunc.reading.table import complete_rows
from dxunc.results.describe import assay_text
from dxunc.storage.study_file import load_study, set_assay
from dxunc.text.table import Table


class _HasAssay(Protocol):
    @property
    def assay(self) -> Assay: ...

    def table(self, digits: int | None = None) -> Table: ...


def _finish(result: _HasAssay, arguments: Namespace, console: Console) -> None:
    """Write the result's assay into --study, and show its table."""
    shown = result.table(arguments.digits)
    if (path := arguments.study) is not None:
        set_assay(path, result.assay)
        console.note([f"Wrote the assay into {path}: {assay_text(load_study(path).assay)}."])
    console.show(shown)


def _draw(name: str, arguments: Namespace, *given: object, **named: object) -> None:
    if arguments.plot is not None:
        from dxunc import plot

        plot.save(getattr(plot, name)(*given, ax=plot.style.detached(), **named), arguments.plot)


def control(arguments: Namespace, console: Console) -> None:
    values, data = results(arguments)
    if arguments.negative_od is not None:
        inhibition = lab.percent_inhibition(values, arguments.negative_od, data=data)
        if data is None:
            values = inhibition
        else:
            data.fill(arguments.value, inhibition)
    settings = options.given(arguments, "threshold", "k", "direction", "titres", "robust")
    result = lab.control_sample(values, relative=not arguments.absolute, data=data, **settings)
    x = None if arguments.classify is None else listed("classify", arguments.classify)
    calls = [] if x is None else [(call, f"{own:g}") for call, own in zip(result.classify(x), x, strict=True)]
    _finish(result, arguments, console)
    if calls:
        console.note(options.comma_notes(arguments, "classify"))
        console.show_also(Table("Results", ("call", "result"), calls))


def duplicates(arguments: Namespace, console: Console) -> None:
    first, second = columns = need(arguments, "first", "second")
    _finish(lab.duplicates(first, second, level=arguments.level, data=table(arguments, columns)), arguments, console)


def trueness(arguments: Namespace, console: Console) -> None:
    values, data = results(arguments)
    _finish(lab.trueness(values, arguments.true_value, level=arguments.level, data=data), arguments, console)


def bias(arguments: Namespace, console: Console) -> None:
    if arguments.assigned is not None:
        columns = need(arguments, "assigned", "value", "sr_percent", "labs")
        result = lab.bias_from_proficiency(*columns, data=table(arguments, columns))
    else:
        _, text, corrected = need(arguments, "reference", "u_reference", "corrected")
        (values, data), u = results(arguments), amount("u_reference", text)
        result = lab.bias_from_reference(values, arguments.reference, u, corrected=corrected == "yes", data=data)
    console.show(result.table(arguments.digits))


def topdown(arguments: Namespace, console: Console) -> None:
    given = amounts(arguments, "u_imp", "u_bias", "u_cal", "limit")
    if ("u_imp" in given) == bool(options.given(arguments, "values", "data", "factors")):
        raise ValueError("Give the imprecision one way: --u-imp, or control results with --values or --data.")
    if arguments.factors is not None:
        if arguments.lot is not None:
            raise ValueError("--lot and --factors do not go together. Choose one control lot with --where.")
        (nested,) = _nested(arguments).materials
        console.note([*nested.notes, f"u_imp is the total imprecision, with {nested.dof:.1f} degrees of freedom."])
        given["u_imp"] = nested.u_imp
    elif "u_imp" not in given:
        values, data = results(arguments, arguments.lot)
        if data is not None:
            complete_rows(data, [arguments.value], [arguments.lot] if arguments.lot else [])
            console.note(data.notes)
        given["u_imp"] = lab.imprecision(values, arguments.lot, relative=not arguments.absolute, data=data)
    result = lab.top_down(k=arguments.k, at=arguments.at, ignore_small_bias=not arguments.keep_bias, **given)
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
        columns = need(arguments, *chosen[0])
        result = ways[chosen[0]](*columns, form=arguments.form, data=table(arguments, columns))
    else:
        need(arguments, "value", "levels")
        if not isinstance(nested := _nested(arguments), lab.PrecisionLevels):
            raise ValueError("There is one level, and b0 and b1 need at least 2. For one material use lab precision.")
        result = replace(nested.profile, notes=nested.notes)
    _draw("precision_profile", arguments, result)
    _finish(result, arguments, console)


def _claim(name: str, texts: list[str]) -> Claim:
    """One amount for all materials, or MATERIAL=AMOUNT for each."""
    parts = [text.rpartition("=") for text in texts]
    if len(parts) == 1 and not parts[0][1]:
        return amount(name, texts[0])
    claims: dict[object, lab.Amount] = {material: amount(name, text) for material, _, text in parts}
    if "" in claims or len(claims) < len(parts):
        raise ValueError(f"--{name.replace('_', '-')} is given {len(parts)} times. Name each material once: L1=2.1%.")
    return claims


def _nested(arguments: Namespace) -> lab.Precision | lab.PrecisionLevels:
    factors, (value,) = options.names(arguments.factors) or [], need(arguments, "value")
    settings = options.given(arguments, "levels", "level", "form", "samples")
    for name, texts in options.given(arguments, "claimed_repeatability", "claimed_total").items():
        settings[name] = _claim(name, texts)
    data = table(arguments, [value, *factors, settings.get("levels")])
    return lab.nested_precision(
        value, *factors, relative=not getattr(arguments, "absolute", False), data=data, **settings
    )


def precision(arguments: Namespace, console: Console) -> None:
    result = _nested(arguments)
    _draw("nested_precision", arguments, result)
    report.write(result, arguments.report, arguments, console)
    _finish(result, arguments, console)


def _agreement(text: str) -> float:
    if (number := read_number(text.strip().removesuffix("%"))) is None:
        raise ValueError(f"--agreement is {text!r}. Give a share, such as 95% or 0.95.")
    return number / 100 if "%" in text else number


def _misclassified(arguments: Namespace, console: Console) -> lab.Misclassification:
    settings = options.given(arguments, "resolution", "direction")
    settings.update(amounts(arguments, "bias"))
    limits = None if arguments.limits is None else listed("limits", arguments.limits)
    if options.given(arguments, "study", "example", "counts", "label", "diseased_column", "diseased_mean"):
        if arguments.values is not None:
            raise ValueError("Both --values and a study are given. Keep one.")
        return lab.misclassification(study_flags.build(arguments, console), limits, **settings)
    values, data = results(arguments)
    return lab.misclassification(values, limits, study_flags.assay_of(arguments, None), data=data, **settings)


def misclassification(arguments: Namespace, console: Console) -> None:
    result, relative = _misclassified(arguments, console), not arguments.absolute
    axes = {}
    for name, _, text in (own.partition("=") for own in arguments.axis):
        name = checks.choice(
            "axis", name.strip().replace("-", "_"), ("cv_percent", "sd", "bias_percent", "bias_absolute")
        )
        axes[name] = listed("axis", text)
    agreement = None if arguments.agreement is None else _agreement(arguments.agreement)
    limit = None if agreement is None else result.permissible(agreement, relative=relative).table(arguments.digits)
    shown = (result.grid(**axes) if axes else result).table(arguments.digits)
    _draw("misclassification", arguments, result, agreement, relative=relative, unit=arguments.unit)
    console.note([*result.notes, *options.comma_notes(arguments, "limits")])
    rows = len(shown.data["agreement"])
    console.show(shown, {**shown.data, **{name: own * rows for name, own in (limit.data if limit else {}).items()}})
    if limit is not None and console.format == "table":
        console.show_also(limit)
