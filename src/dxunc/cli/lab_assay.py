"""The methods of the command lab that estimate an assay's errors, and can write them into a study file."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dxunc as dx
from dxunc import lab
from dxunc.cli import flag_values, options, report
from dxunc.cli import lab_flags as flags
from dxunc.cli.console import Console
from dxunc.lab.doubts import other_unit
from dxunc.lab.nested import Claim
from dxunc.lab.result import OfAssay
from dxunc.reading.reader import read_table
from dxunc.text.table import Table
from dxunc.text.wording import option


def _further(result: OfAssay) -> list[str]:
    """The flags that only add to the two errors. A top-down result holds its --u-cal already."""
    return ["each"] if isinstance(result, lab.TopDown) else ["each", "u_cal"]


def _assay(result: OfAssay, arguments: Namespace, before: dx.Assay | None) -> dx.Assay:
    """The result's assay. What the result says nothing of stays as it was `before`."""
    further = _further(result)
    if (reading := getattr(arguments, "acts_on", None)) not in (None, "each"):
        options.refuse(arguments, further, f"sets the two errors apart, and --acts-on {reading} has only one.")
        assay = result.one_error(reading)
    else:
        assay = result.two_errors(**flags.amounts(arguments, *further[1:]))
    if before is None:
        return assay
    if isinstance(result, lab.Bias):
        if before.acts_on not in (None, "each"):
            raise ValueError(
                f"{arguments.study} takes its assay as one error that all results share, and a bias would replace it. "
                "Write the imprecision first, or give both to lab topdown."
            )
        return replace(before, acts_on="each", u_cal_percent=assay.u_cal_percent, u_cal_absolute=assay.u_cal_absolute)
    if options.given(arguments, "u_cal", "u_bias") or isinstance(result, lab.Budget | lab.Trueness):
        return assay
    return replace(assay, u_cal_percent=before.u_cal_percent, u_cal_absolute=before.u_cal_absolute)


def _finish(result: OfAssay, arguments: Namespace, console: Console) -> None:
    """Write the report and the study file, if they are asked for, and show the result's table."""
    result = result.named(arguments.measurand, arguments.unit)
    shown = result.table(arguments.digits)
    if arguments.study is None:
        for_the_study = "acts_on", *_further(result)
        options.refuse(arguments, for_the_study, "says how to write the assay. Give --study too.")
        report.write(result, getattr(arguments, "report", None), arguments, console)
    else:
        from dxunc.results.describe import assay_text
        from dxunc.storage.study_file import load_study, set_assay

        study = load_study(arguments.study)
        assay = _assay(result, arguments, study.assay)
        console.note(other_unit(result.unit, study.unit))
        report.write(result, getattr(arguments, "report", None), arguments, console)
        set_assay(arguments.study, assay)
        console.note([f"Wrote the assay into {arguments.study}: {assay_text(assay)}."])
    console.show(shown)


def control(arguments: Namespace, console: Console) -> None:
    values, data = flags.results(arguments)
    if arguments.negative_od is not None:
        inhibition = lab.percent_inhibition(values, arguments.negative_od, data=data)
        if data is None:
            values = inhibition
        else:
            data.fill(arguments.value, inhibition)
    settings = options.given(arguments, "threshold", "k", "direction", "titres", "robust")
    result = lab.control_sample(values, relative=not arguments.absolute, data=data, **settings)
    calls = []
    if arguments.classify is not None:
        results = flags.listed("classify", arguments.classify)
        calls = [(call, f"{x:g}") for call, x in zip(result.classify(results), results, strict=True)]
    _finish(result, arguments, console)
    if calls:
        console.note(flag_values.comma_notes(arguments, "classify"))
        console.show_also(Table("Results", ("call", "result"), calls))


def duplicates(arguments: Namespace, console: Console) -> None:
    columns = flags.need(arguments, "first", "second")
    _finish(lab.duplicates(*columns, level=arguments.level, data=flags.table(arguments, columns)), arguments, console)


def trueness(arguments: Namespace, console: Console) -> None:
    values, data = flags.results(arguments)
    _finish(lab.trueness(values, arguments.true_value, level=arguments.level, data=data), arguments, console)


def bias(arguments: Namespace, console: Console) -> None:
    of_reference = "reference", "u_reference", "corrected"
    if arguments.assigned is not None:
        options.refuse(arguments, [*of_reference, "values"], "is for a reference material, and --assigned for rounds.")
        columns = flags.need(arguments, "assigned", "value", "sr_percent", "labs")
        result = lab.bias_from_proficiency(*columns, data=flags.table(arguments, columns))
    else:
        options.refuse(arguments, ["sr_percent", "labs"], "is for proficiency rounds. Give --assigned too.")
        _, u_reference, corrected = flags.need(arguments, *of_reference)
        values, data = flags.results(arguments)
        u = flag_values.amount("u_reference", u_reference)
        result = lab.bias_from_reference(values, arguments.reference, u, corrected=corrected == "yes", data=data)
    _finish(result, arguments, console)


def topdown(arguments: Namespace, console: Console) -> None:
    given: dict[str, Any] = flags.amounts(arguments, "u_imp", "u_bias", "u_cal", "limit")
    if ("u_imp" in given) == bool(options.given(arguments, "values", "data", "factors")):
        raise ValueError("Give the imprecision one way: --u-imp, or control results with --values or --data.")
    if "u_bias" not in given:
        options.refuse(arguments, ["keep_bias"], "keeps a small u_bias. Give --u-bias too.")
    if "u_imp" in given:
        flags.refuse_reader(arguments)
        options.refuse(arguments, ["lot", "absolute"], "is for control results, and --u-imp stands in their place.")
    elif arguments.factors is not None:
        options.refuse(
            arguments, ["lot", "values"], "and --factors do not go together. Choose rows of --data with --where."
        )
        (given["u_imp"],) = _nested(arguments).materials
        widest = given["u_imp"].widest
        console.note([f"u_imp is the {widest.component} imprecision, with {widest.dof:.1f} degrees of freedom."])
    else:
        values, data = flags.results(arguments, arguments.lot)
        given["u_imp"] = lab.imprecision(values, arguments.lot, relative=not arguments.absolute, data=data)
    result = lab.top_down(k=arguments.k, at=arguments.at, ignore_small_bias=not arguments.keep_bias, **given)
    _finish(result, arguments, console)


def budget(arguments: Namespace, console: Console) -> None:
    reading = options.given(arguments, *options.READER)
    reading.setdefault("summary_rows", "none")  # inputs of 1, 2 and 3 are no total: the budget finds its own sums
    result = lab.budget(
        read_table(arguments.data, **reading),
        relative=arguments.result == "percent",
        find_sums=arguments.summary_rows is None,
        **options.given(arguments, "k", "each", "column"),
    )
    _finish(result, arguments, console)


def profile(arguments: Namespace, console: Console) -> None:
    ways: dict[tuple[str, ...], Callable[..., lab.Profile]] = {
        ("value", "levels"): lab.precision_profile,
        ("mean", "sd", "count"): lab.profile_from_summaries,
        ("first", "second"): lab.profile_from_pairs,
    }
    chosen = [names for names in ways if options.given(arguments, *names)]
    if len(chosen) != 1:
        raise ValueError(
            "Name the columns one way: --value and --levels; --mean, --sd and --count; or --first and --second."
        )
    if arguments.factors is None:
        columns = flags.need(arguments, *chosen[0])
        result = ways[chosen[0]](*columns, form=arguments.form, data=flags.table(arguments, columns))
    else:
        flags.need(arguments, "value", "levels")
        nested = _nested(arguments)  # it refuses a form for one material
        assert isinstance(nested, lab.PrecisionLevels)
        result = replace(nested.profile, origin=nested.origin, warnings=nested.warnings, notes=nested.notes)
    flags.draw("precision_profile", arguments.plot, result, unit=arguments.unit)
    _finish(result, arguments, console)


def _claim(name: str, texts: list[str]) -> Claim:
    """One amount for all materials, or MATERIAL=AMOUNT for each."""
    parts = [text.rpartition("=") for text in texts]
    if len(parts) == 1 and not parts[0][1]:
        return flag_values.amount(name, texts[0])
    claims: dict[object, lab.Amount] = {material: flag_values.amount(name, text) for material, _, text in parts}
    if "" in claims or len(claims) < len(parts):
        raise ValueError(f"{option(name)} is given {len(parts)} times. Name each material once: L1=2.1%.")
    return claims


def _nested(arguments: Namespace) -> lab.Precision | lab.PrecisionLevels:
    factors = flag_values.names(arguments.factors) or []
    (value,) = flags.need(arguments, "value")
    settings = options.given(arguments, "levels", "level", "form", "samples", "drop_outlier")
    settings["names"] = flag_values.names(getattr(arguments, "names", None))
    settings["relative"] = not getattr(arguments, "absolute", False)
    for name, texts in options.given(arguments, "claimed_repeatability", "claimed_total").items():
        settings[name] = _claim(name, texts)
    data = flags.table(arguments, [value, *factors, settings.get("levels")])
    return lab.nested_precision(value, *factors, data=data, **settings)


def precision(arguments: Namespace, console: Console) -> None:
    result = _nested(arguments).named(arguments.measurand, arguments.unit)
    flags.draw("nested_precision", arguments.plot, result)
    _finish(result, arguments, console)
