"""The methods of the command lab that show what an error, or a new lot, does to patients' results."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import dxunc as dx
from dxunc import checks, lab
from dxunc.catalogue.of_lab import METHODS
from dxunc.cli import flag_values, options, questions, report
from dxunc.cli import lab_flags as flags
from dxunc.cli.console import Console
from dxunc.cli.reading import COLUMNS
from dxunc.lab.lots import as_columns

_OF_GROUPS = [f"{group}_{field}" for group in ("diseased", "nondiseased") for field in ("mean", "sd", "n")]
_IMPRECISION = "imprecision", "u_m", "b0", "b1"
_FLAGS_OF_AXES = {"cv_percent": _IMPRECISION, "sd": _IMPRECISION, "bias_percent": ["bias"], "bias_absolute": ["bias"]}


def _misclassified(arguments: Namespace, console: Console) -> lab.Misclassification:
    from dxunc.cli import study_flags

    no_effect = "n", "prevalence_n", "prevalence_u", "acts_on", "cluster", "strata"
    options.refuse(
        arguments, no_effect, "bears on a study's intervals, and moves no result across a limit. Leave it out."
    )
    settings: dict[str, Any] = options.given(arguments, "resolution", "direction") | flags.amounts(arguments, "bias")
    limits = None if arguments.limits is None else flags.listed("limits", arguments.limits)
    if options.given(arguments, "study", "example", "counts", "label", "diseased_column", "diseased_mean"):
        options.refuse(arguments, ["values"], "and a study are both given. Keep one.")
        return lab.misclassification(study_flags.build(arguments, console), limits, **settings)
    of_study = ["family", "prevalence", "prior", "transform", "remove_assay_variance", *_OF_GROUPS, *COLUMNS[1:]]
    options.refuse(arguments, of_study, "is for a study with a diagnosis. Give --label too, or leave it out.")
    values, data = flags.results(arguments)
    return lab.misclassification(values, limits, study_flags.assay_of(arguments, None), data=data, **settings)


def _error_axes(arguments: Namespace) -> dict[str, Any]:
    axes = {}
    for typed, _, text in (axis.partition("=") for axis in arguments.axis):
        name = checks.choice("axis", typed.strip().replace("-", "_"), _FLAGS_OF_AXES)
        if name in axes:
            raise ValueError(f"--axis {name} is given twice. Keep one.")
        options.refuse(arguments, _FLAGS_OF_AXES[name], f"is replaced by --axis {name}. Keep one.")
        axes[name] = flags.listed("axis", text)
    return axes


def misclassification(arguments: Namespace, console: Console) -> None:
    agreement = arguments.agreement
    relative = not arguments.absolute
    if agreement is None:
        options.refuse(arguments, ["report"], "writes a performance specification. Give --agreement too, such as 95%.")
    if agreement is None and arguments.plot is None:
        options.refuse(arguments, ["absolute"], "is for --agreement and --plot. Give one of them, or leave it out.")
    axes = _error_axes(arguments)
    result = _misclassified(arguments, console).named(arguments.measurand, arguments.unit)
    grid = result.grid(**axes) if axes else None
    shown = result.table(arguments.digits) if grid is None else grid.display(arguments.digits, most=1000)
    data = dict(shown.data) if grid is None else grid.columns()
    limit = None
    if agreement is not None:
        specification = result.permissible(agreement, relative=relative)
        limit = specification.table(arguments.digits)
        data |= {name: [size] * len(data["agreement"]) for name, (size,) in limit.data.items()}
        report.write(specification, arguments.report, arguments, console)
    flags.draw("misclassification", arguments.plot, result, agreement, relative=relative)
    console.note(flag_values.comma_notes(arguments, "limits"))
    console.show(shown, data)
    if limit is not None and console.format == "table":
        console.show_also(limit)


def _study(arguments: Namespace) -> dx.Study | None:
    if arguments.study is not None:
        options.refuse(arguments, ["example"], "and --study are both given. Keep one.")
        return dx.load_study(arguments.study)
    if arguments.example is not None:
        return flag_values.example(arguments.example)
    options.refuse(arguments, ["measure", "prior", "set", "axis"], "is for the change in a study. Give --study too.")
    return None


def methods(arguments: Namespace, console: Console) -> None:
    study = _study(arguments)
    settings = questions.read_options(METHODS, arguments) | options.given(arguments, "level")
    if study is not None and arguments.at is None:
        settings["at"] = flags.need(arguments, "at") if study.threshold is None else study.threshold
    if arguments.subgroups is not None:
        options.refuse(
            arguments, ["bland_altman"], "draws one change. Choose it with --where, or give --report for all."
        )
    data = flags.table(arguments, [arguments.first, arguments.second, arguments.subgroups])
    lot = METHODS.ask(arguments.first, arguments.second, data=data, **settings)
    lot = lot.named(arguments.measurand, arguments.unit)
    impact = None
    if study is not None:
        lot = lot.named(lot.measurand or study.measurand, lot.unit or study.unit)
        measures = flag_values.measures(arguments.measure)
        impact = dx.design.impact(
            study, lot, threshold=settings["at"], measures=measures, **flag_values.axes(arguments)
        )
    flags.draw("method_comparison", arguments.plot, lot)
    flags.draw("bland_altman", arguments.bland_altman, lot)
    report.write(impact or lot, arguments.report, arguments, console)
    console.note(flag_values.comma_notes(arguments, "at"))
    shown = lot.table(arguments.digits)
    if impact is None or console.format == "table":
        console.show(shown)
        if impact is not None:
            console.show_also(impact.display(arguments.digits))
        return
    changes = impact.to_frame().rename(columns={"measure": "quantity", "threshold": "at"})
    if "at" not in changes:
        changes["at"] = settings["at"]
    console.note(impact.notes)
    console.show(shown, as_columns([*lot.to_frame().to_dict("records"), *changes.to_dict("records")]))
