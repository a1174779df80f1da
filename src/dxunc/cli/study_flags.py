"""The study that a command's flags describe."""

import io
import sys
from argparse import Namespace
from collections.abc import Collection
from typing import Any

from dxunc import checks, examples
from dxunc.cli import own_code
from dxunc.cli.console import Console
from dxunc.cli.options import amounts, given
from dxunc.cli.reading import COLUMNS, READER
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.model.attributes import replace
from dxunc.model.axes import ASSAY_SIZES, CALIBRATION_AXES
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study, from_counts
from dxunc.text.doubt import Doubt, announce

_MOST_SUBGROUPS = 50
_GROUP_FLAGS = tuple(f"{group}_{field}" for group in GROUPS for field in ("mean", "sd", "n"))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def has_study(arguments: Namespace) -> bool:
    return bool(given(arguments, "study", "example", "data", "counts", *_GROUP_FLAGS))


def _two_errors(arguments: Namespace, shared: Collection[str]) -> dict[str, Any]:
    """What --imprecision and --u-cal say of the assay. Each replaces all that a study had of its kind."""
    changes: dict[str, Any] = {}
    if imprecision := amounts(arguments, "imprecision", "b1", "b0"):
        if {*shared} - {"form"} - ({"acts_on"} if arguments.acts_on == "each" else set()):
            raise ValueError(
                "--imprecision gives the size of each result's own error, so it does not go with --cv, --b0, --b1, "
                "--u-m or another --acts-on. For an error that all results share, give --u-cal."
            )
        changes |= {"b0": 0.0, "b1": 0.0, "n": None, "acts_on": "each"} | imprecision
    if calibration := amounts(arguments, "u_cal", *CALIBRATION_AXES):
        changes |= dict.fromkeys(CALIBRATION_AXES, 0.0) | calibration
    return changes


def assay_of(arguments: Namespace, base: Assay | None) -> Assay | None:
    """The assay that the flags lay over another."""
    changes = given(arguments, "b0", "b1", "form", "acts_on")
    if arguments.u_m is not None:
        if changes.keys() & {"b0", "b1"}:
            raise ValueError("--u-m replaces --b0 and --b1 (or --cv). Give either it or them.")
        changes |= {"b0": checks.number("u_m", arguments.u_m, least=0, remedy=U_REMEDY), "b1": 0.0}
    changes |= _two_errors(arguments, changes)
    if arguments.n_qc is not None:
        changes["n"] = checks.number("--n-qc", arguments.n_qc, least=2, remedy="Give the number of control results.")
    if not changes:
        return base
    texts = [*getattr(arguments, "axis", ()), *(getattr(arguments, "set", None) or ())]
    swept = {text.partition("=")[0].strip().replace("-", "_") for text in texts}
    swept |= set(given(arguments, "vs", "by", "parameter").values())
    if base is None and {*changes, *swept}.isdisjoint(ASSAY_SIZES):
        raise ValueError(
            "--n-qc, --form and --acts-on describe an assay, but it has no size. Give --imprecision, or --u-m, or "
            "--b0 and --b1."
        )
    return Assay(**({} if base is None else vars(base)) | changes)


def prevalence_of(arguments: Namespace, base: float | Prevalence | None) -> float | Prevalence | None:
    known = {
        name.removeprefix("prevalence_"): v for name, v in given(arguments, "prevalence_n", "prevalence_u").items()
    }
    if not known:
        return base if arguments.prevalence is None else arguments.prevalence
    own = base.value if isinstance(base, Prevalence) else base
    value = own if arguments.prevalence is None else arguments.prevalence
    if value is None:
        raise ValueError("--prevalence-n and --prevalence-u describe an outside prevalence. Give it with --prevalence.")
    return Prevalence(value, **known)


def _family(name: str) -> Any:
    """A family's name, or the user's own class."""
    if not own_code.is_in_a_file(name):
        return name.lower()
    if not (isinstance(own := own_code.load("--family", name), type) and issubclass(own, Distribution)):
        raise TypeError(f"--family is {name!r}, which is no family. Name a subclass of dx.Distribution.")
    return own


def _families(arguments: Namespace) -> list[Any]:
    names = [None] if arguments.family is None else [_family(name.strip()) for name in arguments.family.split(",")]
    if len(names) > 2:
        raise ValueError(f"--family is {arguments.family!r}. Give one name, or DISEASED,NONDISEASED.")
    return [names[0], names[-1]]


def _groups(arguments: Namespace, base: Study | None, families: list[Any]) -> dict[str, Any]:
    """The groups that flags change."""
    changed: dict[str, Distribution | Empirical] = {}
    for name, family in zip(GROUPS, families, strict=True):
        old = getattr(base, name, None)
        flags = {f: v for f in ("mean", "sd", "n") if (v := getattr(arguments, f"{name}_{f}")) is not None}
        if old is not None and not flags and family in (None, old.family(), type(old)):
            continue
        if isinstance(old, Empirical):
            if flags.keys() != {"n"}:
                raise ValueError(f"The {name} group is empirical, and has no mean or SD to change. Give it a --family.")
            changed[name] = replace(old, n=checks.number(_flag(f"{name}_n"), flags["n"], least=2))
            continue
        if family == "empirical":
            raise ValueError("--family empirical counts the results themselves. Give them with --data, or --counts.")
        family = family or (type(old) if old else "normal")
        fields = ({} if old is None else {"mean": old.mean, "sd": old.sd, "n": old.n}) | flags
        if absent := [_flag(f"{name}_{f}") for f in ("mean", "sd", "n") if f not in fields]:
            raise ValueError(
                f"The {name} group lacks {', '.join(absent)}. Give them, or start from a study file or --example."
            )
        kind = family if isinstance(family, type) else FAMILIES[checks.choice("family", family, FAMILIES)]
        try:
            changed[name] = kind(**fields, errors=getattr(old, "errors", None) if type(old) is kind else None)
        except ValueError as error:
            raise ValueError(f"--{name}-{error}") from None
    return changed


def _fitted(arguments: Namespace, console: Console) -> Study:
    from dxunc.fitting.fit import fit_groups
    from dxunc.reading.cells import read_number
    from dxunc.reading.read_groups import read_groups

    data = read_groups(arguments.data, **given(arguments, *COLUMNS, *READER))
    power = None if arguments.transform is None else read_number(arguments.transform)
    families = None if arguments.family is None else [name or "normal" for name in _families(arguments)]
    transform = arguments.transform if power is None else power
    fields = {"assay": assay_of(arguments, None), **given(arguments, "direction")}
    study = fit_groups(data, families, transform, arguments.remove_assay_variance, **fields)
    console.note(study.fit.notes if study.fit else ())
    for message in data.warnings:
        checks.warn(message)
    return study


def counts(text: str) -> Study:
    """The 2 x 2 table of --counts."""
    cells = [[part.strip().lower() for part in cell.split("=")] for cell in text.split(",")]
    named = {cell[0]: cell[1] for cell in cells if len(cell) == 2 and cell[1].isdecimal()}
    if len(cells) != 4 or named.keys() != {"tp", "fp", "fn", "tn"}:
        raise ValueError(
            f"--counts is {text!r}. Name all four cells, each a whole number with no separator in it, as in "
            "tp=670,fp=202,fn=74,tn=640."
        )
    return from_counts(tp=int(named["tp"]), fp=int(named["fp"]), fn=int(named["fn"]), tn=int(named["tn"]))


def build(arguments: Namespace, console: Console) -> Study:
    """The example, file or fit, with the flags laid over it."""
    sources = given(arguments, "study", "example", "data", "counts")
    if len(sources) > 1:
        raise ValueError(f"The study is given twice ({' and '.join(map(str, sources.values()))}). Keep one.")
    if not has_study(arguments):
        raise ValueError("No study was given. Give a study file, --example ogtt, --data FILE, or the groups' flags.")
    base, families = None, _families(arguments)
    if arguments.data is not None:
        base, families = _fitted(arguments, console), [None, None]
    elif stray := [
        *given(arguments, *COLUMNS, *(() if given(arguments, "points") else READER), "transform", "subgroups"),
        *["remove_assay_variance"] * arguments.remove_assay_variance,
    ]:
        raise ValueError(f"{_flag(stray[0])} applies to raw data. Give --data, or leave it out.")
    elif arguments.counts is not None:
        base = counts(arguments.counts)
    elif arguments.example is not None:
        base = getattr(examples, checks.choice("example", arguments.example, examples.__all__))
    elif arguments.study is not None:
        from dxunc.storage.study_file import load_study

        base = load_study(arguments.study, [own for own in families if isinstance(own, type)])
    if base is not None and base.is_empirical and arguments.data is None and arguments.family is not None:
        from dxunc.fitting.refit import with_families

        base, families = with_families(base, families), [None, None]
    changes = _groups(arguments, base, families) | given(arguments, "direction", "measurand", "unit")
    changes["assay"] = assay_of(arguments, getattr(base, "assay", None))
    changes["prevalence"] = prevalence_of(arguments, getattr(base, "prevalence", None))
    if base is not None and not given(arguments, *(flag for flag in _GROUP_FLAGS if not flag.endswith("_n"))):
        changes["fit"] = base.fit  # other sizes leave the data, and the doubts about them, as they are
    study = Study(**changes) if base is None else base.replace(**changes)
    if study.is_empirical and arguments.acts_on == "parameters":
        raise ValueError("--acts-on is parameters, but an empirical study has none. Leave it out, or fit a family.")
    if arguments.n is None:
        return study
    from dxunc.grid.axes import make_grid

    resized = make_grid("accuracy", study, {"threshold": 1.0, "n": arguments.n}).setting()
    groups = {name: replace(getattr(study, name), n=getattr(resized, name).n) for name in GROUPS}
    return study.replace(**groups, fit=study.fit)


def build_several(arguments: Namespace, console: Console) -> Study | dict[str, Study]:
    """`build`, or with --subgroups a study for each value of that column, by that value."""
    if getattr(arguments, "subgroups", None) is None or arguments.data is None:
        return build(arguments, console)
    from dxunc.reading.filters import parse_filter
    from dxunc.reading.reader import read_table

    column, piped = arguments.subgroups, sys.stdin.buffer.read() if arguments.data == "-" else None
    columns = [column, *given(arguments, "value", "label").values()]
    table = read_table(arguments.data if piped is None else io.BytesIO(piped), columns, **given(arguments, *READER))
    if not 0 < len(labels := table.choices(column)) <= _MOST_SUBGROUPS:
        raise ValueError(
            f"--subgroups is {column!r}, which has {len(labels):,} values. Name a column with at most "
            f"{_MOST_SUBGROUPS}, or choose rows with --where."
        )
    if blank := int((table.labels(column) == "").sum()):
        console.note([f"{blank:,} rows have no value of {column!r}, and are in no subgroup."])
    studies = {}
    for label in labels:
        data, where = arguments.data if piped is None else io.BytesIO(piped), f"{column}={label}"
        if parse_filter(where).labels != (label,):
            raise ValueError(f"The subgroup {label!r} reads as a range or a list. Rename it without .. and |.")
        own = Namespace(**vars(arguments) | {"data": data, "where": [*(arguments.where or ()), where]})
        try:
            with checks.collecting() as warnings:
                studies[label] = build(own, apart := Console(own))
        except ValueError as error:
            raise ValueError(f"For {column} = {label}: {error}") from None
        console.note(Doubt.of(note).prefixed(f"{column} = {label}: ") for note in apart.notes)
        announce(Doubt.of(warning).prefixed(f"{column} = {label}: ") for warning in warnings)
    return studies
