"""The side panel's values, and the study, sliders and command that correspond to them."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.grid.curves import landmarks
from dxunc.model.assay import Assay
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.plot import default_range

Values = Mapping[str, Any]
CHOICES = ("diseased_family", "nondiseased_family", "direction", "prevalence_source", "form", "acts_on")
TEXTS = ("measurand", "unit")


@dataclass(frozen=True)
class Start:
    """What the command line asked for."""

    study: Study
    example: str | None = None
    level: float = 0.95
    method: str = "published"
    digits: int | None = None
    seed: int = 0
    draws: int | None = None


def _shown(number: float | None) -> float | None:
    if number is None:
        return None
    rounded = float(f"{number:.7g}")
    return int(rounded) if rounded.is_integer() else rounded


def values_of(study: Study) -> dict[str, Any]:
    """The panel's values for a study."""
    outside, assay = study.prevalence, study.assay
    share = study.diseased.n / (study.diseased.n + study.nondiseased.n)
    middle = float(f"{np.median(landmarks(study, [0.0])):.3g}") if study.threshold is None else study.threshold
    numbers = {f"{name}_{f}": getattr(getattr(study, name), f) for name in GROUPS for f in ("mean", "sd", "n")}
    numbers |= {
        "threshold": middle,
        "prevalence": round(share, 4) if outside is None else getattr(outside, "value", outside),
        "prevalence_n": getattr(outside, "n", None),
        "prevalence_u": getattr(outside, "u", None),
        "b0": getattr(assay, "b0", None),
        "b1": getattr(assay, "b1", None),
        "n_qc": getattr(assay, "n", None),
    }
    return {name: _shown(number) for name, number in numbers.items()} | {
        **{f"{name}_family": getattr(study, name).family() for name in GROUPS},
        "direction": study.direction,
        "prevalence_source": "sample" if outside is None else "outside",
        "form": (assay or Assay()).form,
        "acts_on": (assay or Assay()).acts_on,
        "measurand": study.measurand or "",
        "unit": study.unit or "",
    }


def slider_ranges(study: Study) -> dict[str, tuple[float, float, float]]:
    """Each slider's lowest and highest value and its step, on the study's scale."""
    spans = {name: default_range(study, name, "full") for name in ("b0", "b1")}
    spans |= {"threshold": default_range(study, "x"), "prevalence": (0.001, 0.999)}
    for name in GROUPS:
        spans |= {f"{name}_{f}": default_range(study, f"{name}_{f}", "full") for f in ("mean", "sd")}
        spans[f"{name}_n"] = (2, 5 * getattr(study, name).n)
    ranges = {}
    for name, (low, high) in spans.items():
        step = 1.0 if name.endswith("_n") else float(10 ** np.floor(np.log10((high - low) / 60)))
        ranges[name] = (
            float(f"{np.ceil(low / step) * step:.10g}"),
            float(f"{np.floor(high / step) * step:.10g}"),
            step,
        )
    return ranges


def required(values: Values, name: str, words: str) -> float:
    if values[name] is None:
        raise ValueError(f"{words} is empty. Type a number.")
    return checks.number(words, values[name])


def study_of(values: Values, base: Study) -> Study:
    """The study that the panel shows. Groups that still match `base` keep all its digits, and its data."""
    changes: dict[str, Any] = {}
    for name in GROUPS:
        old, family = getattr(base, name), FAMILIES[checks.choice("family", values[f"{name}_family"], FAMILIES)]
        numbers = {f: required(values, f"{name}_{f}", f"The {name} group's {f}") for f in ("mean", "sd", "n")}
        if not isinstance(old, family) or any(number != _shown(getattr(old, f)) for f, number in numbers.items()):
            try:
                changes[name] = family(**numbers, errors=old.errors if isinstance(old, family) else None)
            except ValueError as error:
                raise ValueError(f"The {name} group's {error}") from None
    prevalence = assay = None
    if values["prevalence_source"] == "outside":
        prevalence = Prevalence(
            required(values, "prevalence", "The prevalence"), values["prevalence_n"], values["prevalence_u"]
        )
    if values["b0"] is not None or values["b1"] is not None:
        assay = Assay(values["b0"] or 0, values["b1"] or 0, values["n_qc"], values["form"], values["acts_on"])
    return base.replace(
        **changes,
        assay=assay,
        prevalence=prevalence,
        direction=values["direction"],
        threshold=required(values, "threshold", "The threshold"),
        **{name: values[name] or None for name in TEXTS},
    )


def command(words: list[str], study: Study, flags: Values) -> str:
    """The quoted command line for a view. A study that flags cannot spell out is named as its file."""
    own: dict[str, Any] = {}
    if study.transform or study.diseased.errors or study.nondiseased.errors:
        words = [*words, "study.toml"]
    else:
        own = {"family": ",".join(getattr(study, name).family() for name in GROUPS), "direction": study.direction}
        own |= {f"{name}_{f}": getattr(getattr(study, name), f) for name in GROUPS for f in ("mean", "sd", "n")}
        if (assay := study.assay) is not None:
            own |= {"b0": assay.b0, "b1": assay.b1, "n_qc": assay.n, "form": assay.form, "acts_on": assay.acts_on}
        if isinstance(outside := study.prevalence, Prevalence):
            own |= {"prevalence": outside.value, "prevalence_n": outside.n, "prevalence_u": outside.u}
        own |= {name: getattr(study, name) for name in TEXTS}
    parts = ["dxunc", *words]
    for name, value in {**own, **flags}.items():
        flag = "--" + name.replace("_", "-")
        text = ":".join(map(repr, value)) if isinstance(value, tuple) else str(value)
        if value is not None:
            parts.append(
                flag if value is True else f"{flag}={text.removesuffix('.0') if isinstance(value, float) else text}"
            )
    return shlex.join(parts)
