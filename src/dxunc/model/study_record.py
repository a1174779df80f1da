"""A study as plain data: the content of a study file, and of a sweep store's `study` attribute."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.model import design_record
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution, FitErrors
from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Choice, PoorFit, Prevalence, Study, accepted_kind
from dxunc.model.transform import BoxCox
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import ACCEPTED

VERSION = 4
"""Version 2 adds empirical groups and [poor_fit], and version 3 [design] and an assay's imprecision and calibration.
Version 4 adds the directions "above" and "below", method, level, [chosen] and [accepted]. There an [assay]
without acts_on leaves that to the method; in the versions before it means "parameters".

A study is written in the lowest version that can hold it.
"""

_TOP = ("measurand", "unit", "direction", "threshold", "method", "level")
_SECTIONS = {"assay": Assay, "prevalence": Prevalence, "transform": BoxCox, "poor_fit": PoorFit, "chosen": Choice}


def _plain(value: object) -> Any:
    if dataclasses.is_dataclass(value):
        fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {name: _plain(content) for name, content in fields if content is not None}
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value if isinstance(value, str) else np.asarray(value).tolist()


def _empirical(group: Empirical, results: bool, with_values: bool) -> dict[str, Any]:
    """A group's section. It holds its values unless [design] does."""
    section: dict[str, Any] = {"qualitative": True} if group.qualitative else {}
    if not results:
        return section | {"n": _plain(group.n), "digest": group.digest}
    section |= {"n": _plain(group.n)} if group.n != group.results.total else {}
    if not with_values:
        return section
    section |= {"values": group.values.tolist(), "counts": group.counts.astype(np.int64).tolist()}
    return section | ({"censored": group.censored.tolist()} if group.censored.any() else {})


def _lowest_version(study: Study) -> int:
    assay = study.assay or Assay(acts_on="parameters")
    remembered = study.chosen, study.method, study.level, study.accepted
    if any(remembered) or study.is_strict or assay.acts_on is None:
        return 4
    if study.design is not None or assay.acts_on == "each" or assay.u_cal_percent or assay.u_cal_absolute:
        return 3
    return 2 if study.is_empirical or study.poor_fit else 1


def to_record(study: Study, results: bool = True) -> dict[str, Any]:
    """Nested dictionaries of numbers and text. Without its `results`, an empirical group is named by their digest."""
    record: dict[str, Any] = {"version": _lowest_version(study)}
    record |= {name: _plain(getattr(study, name)) for name in _TOP if getattr(study, name) is not None}
    if study.direction_in_doubt:
        del record["direction"]
    if isinstance(study.prevalence, float):
        record["prevalence"] = study.prevalence
    for name, family in study.kind.families.items():
        record[name] = {"family": family.family(), **_plain(family)}
    for name, group in study.kind.counted.items():
        record[name] = {"family": group.family(), **_empirical(group, results, with_values=study.design is None)}
    for name, kind in _SECTIONS.items():
        if isinstance(getattr(study, name), kind):
            record[name] = _plain(getattr(study, name))
    if study.design is not None:
        record["design"] = design_record.to_section(study.design) if results else {"digest": study.design.digest}
    if assay := record.get("assay"):
        record["assay"] = {key: value for key, value in assay.items() if value or not key.startswith("u_cal")}
    for note in study.accepted:
        record.setdefault("accepted", {}).setdefault(accepted_kind(note), []).append(str(note))
    return record


def from_record(record: Mapping[str, Any], families: Iterable[type[Distribution]] = ()) -> Study:
    """The study that a record describes. `families` are the user's own that it may name."""
    version = record.get("version")
    if version is None:
        raise ValueError("version is missing. Start the file with the line: version = 4")
    if type(version) is not int or version < 1:
        raise ValueError(f"version is {version!r}, but must be a whole number without quotes. Write: version = 4")
    if version > VERSION:
        raise ValueError(f"version is {version}, but this dxunc reads up to {VERSION}. Upgrade dxunc to open the file.")
    for key in record:
        checks.choice("key", key, ("version", *_TOP, *GROUPS, *_SECTIONS, "design", "accepted"))
    known = {**FAMILIES, "empirical": Empirical, **{family.family(): family for family in families}}
    fields = {name: record[name] for name in (*_TOP, "prevalence") if name in record}
    if "design" in record:
        fields["design"] = _in_section("design", design_record.from_section, _section("design", record["design"]))
    for name in GROUPS:
        section = dict(_section(name, record.get(name)))
        family = known[checks.choice(f"family in [{name}]", section.pop("family", None), known)]
        if family is Empirical and "digest" in section:
            raise ValueError(f"[{name}] names its results by a digest, and does not hold them. Use the data file.")
        if "design" in fields:
            if family is not Empirical or section.keys() - {"n"}:
                raise ValueError(f'[design] holds the results, so [{name}] takes only family = "empirical", and n.')
            group = fields["design"].groups[name]
            fields[name] = replace(group, n=checks.number(f"[{name}] n", section.get("n", group.n), least=1))
            continue
        if "errors" in section:
            section["errors"] = _build(f"{name}.errors", FitErrors, section["errors"])
        fields[name] = _build(name, family, section)
    for name, kind in _SECTIONS.items():
        if name in record and (name != "prevalence" or isinstance(record[name], Mapping)):
            fields[name] = _build(name, kind, record[name])
    if "accepted" in record:
        fields["accepted"] = _accepted(_section("accepted", record["accepted"]))
    if version < 4 and "assay" in fields and fields["assay"].acts_on is None:
        fields["assay"] = replace(fields["assay"], acts_on="parameters")
    return Study(**fields)


def _accepted(section: Mapping[str, Any]) -> list[Doubt]:
    """The notes of the accepted stops, which the file lists by their kind."""
    notes = []
    for kind, texts in section.items():
        if not (isinstance(texts, list) and texts and all(isinstance(text, str) for text in texts)):
            raise ValueError(f'[accepted] {kind} is {checks.short_repr(texts)}. Write: {kind} = ["what was accepted"]')
        notes += [Doubt(ACCEPTED, text, ways=[Mend("it was accepted", {"accept": kind})]) for text in texts]
    return notes


def _section(name: str, section: object) -> Mapping[str, Any]:
    if not isinstance(section, Mapping):
        given = "missing" if section is None else checks.short_repr(section)
        raise ValueError(f"[{name}] must be a section of keys, but is {given}. Add it under a line [{name}].")
    return section


def _build(name: str, kind: Any, section: Any) -> Any:
    if kind is Empirical:
        required = {key: key == "values" for key in ("values", "counts", "censored", "n", "qualitative")}
    else:
        required = {field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(kind)}
    for key in _section(name, section):
        checks.choice(f"key in [{name}]", key, required)
    for key in required:
        if key not in section and required[key]:
            raise ValueError(f"[{name}] has no {key}. Add a line: {key} = ...")
    return _in_section(name, kind, **section)


def _in_section(name: str, make: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call `make`, and put the section's name before any error."""
    try:
        return make(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise type(error)(f"[{name}] {error}") from None
