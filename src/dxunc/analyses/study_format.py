"""A study as plain data: the content of a study file, and of a sweep store's `study` attribute."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution, FitErrors
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.model.transform import BoxCox

VERSION = 1
_TOP = ("measurand", "unit", "direction", "threshold")
_SECTIONS = {"assay": Assay, "prevalence": Prevalence, "transform": BoxCox}


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {name: _plain(own) for name, own in fields if own is not None}
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value if isinstance(value, str) else np.asarray(value).tolist()


def to_record(study: Study) -> dict[str, Any]:
    """Nested dictionaries of numbers and text."""
    record: dict[str, Any] = {"version": VERSION}
    record |= {name: _plain(getattr(study, name)) for name in _TOP if getattr(study, name) is not None}
    if isinstance(study.prevalence, float):
        record["prevalence"] = study.prevalence
    for name in GROUPS:
        record[name] = {"family": getattr(study, name).family(), **_plain(getattr(study, name))}
    for name, kind in _SECTIONS.items():
        if isinstance(getattr(study, name), kind):
            record[name] = _plain(getattr(study, name))
    return record


def from_record(record: Mapping[str, Any], families: Iterable[type[Distribution]] = ()) -> Study:
    """The study that a record describes. `families` are the user's own that it may name."""
    version = record.get("version")
    if version is None:
        raise ValueError(f"version is missing. Start the file with the line: version = {VERSION}")
    if type(version) is not int or not 1 <= version <= VERSION:
        raise ValueError(
            f"version is {version!r}, but this dxunc reads version {VERSION}. Upgrade dxunc to open a newer file."
        )
    for key in record:
        checks.choice("key", key, ("version", *_TOP, *GROUPS, *_SECTIONS))
    known = FAMILIES | {family.family(): family for family in families}
    fields = {name: record[name] for name in (*_TOP, "prevalence") if name in record}
    for name in GROUPS:
        section = dict(_section(name, record.get(name)))
        family = known[checks.choice(f"family in [{name}]", section.pop("family", None), known)]
        if "errors" in section:
            section["errors"] = _build(f"{name}.errors", FitErrors, section["errors"])
        fields[name] = _build(name, family, section)
    for name, kind in _SECTIONS.items():
        if name in record and (name != "prevalence" or isinstance(record[name], Mapping)):
            fields[name] = _build(name, kind, record[name])
    return Study(**fields)


def _section(name: str, section: Any) -> Mapping[str, Any]:
    if not isinstance(section, Mapping):
        found = "missing" if section is None else checks.brief(section)
        raise ValueError(f"[{name}] must be a section of keys, but is {found}. Add it under a line [{name}].")
    return section


def _build(name: str, kind: Any, section: Any) -> Any:
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for key in _section(name, section):
        checks.choice(f"key in [{name}]", key, fields)
    for key, field in fields.items():
        if key not in section and field.default is dataclasses.MISSING:
            raise ValueError(f"[{name}] has no {key}. Add a line: {key} = ...")
    try:
        return kind(**section)
    except (TypeError, ValueError) as error:
        raise type(error)(f"[{name}] {error}") from None
