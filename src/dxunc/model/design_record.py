"""A study's design as plain data: the section [design] of a study file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.model.sampled import SampledResults
from dxunc.model.survey import Survey
from dxunc.reading.sample import Codes

_OPTIONS = ("cluster", "weights", "strata", "verified_by")
_ARRAYS = ("values", "diseased", "censored", "weights", "cluster", "stratum", "tested", "lowest", "highest")


def to_section(design: SampledResults) -> dict[str, Any]:
    """The names of the design's columns, and lists with an entry for each result, each cluster or each stratum."""
    arrays: dict[str, Any] = {"values": design.values, "diseased": design.diseased.astype(int)}
    if design.censored.any():
        arrays["censored"] = design.censored
    if design.tested is None and (design.weights != 1).any():
        arrays["weights"] = design.weights
    arrays |= {"cluster": design.cluster, "stratum": design.cluster_stratum}
    if design.extents is not None:
        arrays |= {"tested": design.tested, "lowest": design.extents[:, 0], "highest": design.extents[:, 1]}
    return {"columns": dict(design.columns), **{key: array.tolist() for key, array in arrays.items()}}


def from_section(section: Mapping[str, Any]) -> SampledResults:
    """The design that a section describes, checked."""
    if "digest" in section:
        raise ValueError("names its results by a digest, and does not hold them. Use the data file.")
    for key in section:
        checks.choice("key", key, ("columns", *_ARRAYS))
    columns = section.get("columns")
    if (
        not isinstance(columns, Mapping)
        or not columns
        or not all(isinstance(heading, str) for heading in columns.values())
    ):
        raise ValueError('columns must name the options and their columns, as in: columns = {cluster = "id"}')
    for option in columns:
        checks.choice("key of columns", option, _OPTIONS)
    values = _numbers(section, "values")
    count = len(values)
    stratum = _codes(section, "stratum", None, 0, 2**31)
    diseased = _codes(section, "diseased", count, 0, 2) == 1
    cluster = _codes(section, "cluster", count, 0, len(stratum))
    censored = _codes(section, "censored", count, -1, 2) if "censored" in section else np.zeros(count)
    weights = _numbers(section, "weights", count, above=0) if "weights" in section else np.ones(count)
    sizes = np.bincount(np.minimum(stratum, len(stratum)))
    tested = None
    extents = None
    if diseased.all() or not diseased.any():
        raise ValueError("diseased must hold both 1 and 0. A study needs both groups.")
    if "verified_by" in columns:
        tested = _codes(section, "tested", len(sizes), 1, 2**53)
        extents = np.transpose([_numbers(section, key, len(sizes)) for key in ("lowest", "highest")])
        if len(stratum) != count or len(np.unique(cluster)) != count or not sizes.all() or (tested < sizes).any():
            raise ValueError("cluster, stratum and tested do not agree. Write the file anew from the data.")
        weights = (tested / sizes)[stratum[cluster]]
    elif stratum.max() >= len(stratum) or (sizes[stratum[cluster]] < 2).any():
        raise ValueError("stratum must number the strata from 0, each with two clusters or more.")
    survey = Survey(diseased, weights, cluster, stratum, dict(columns), tested)
    return SampledResults.ordered(survey, values, censored.astype(np.int8), extents)


def _numbers(section: Mapping[str, Any], key: str, length: int | None = None, **limits: Any) -> checks.Floats:
    if key not in section:
        raise ValueError(f"has no {key}. Write the file anew from the data.")
    numbers = checks.in_range(key, checks.vector(key, section[key], 1), **limits)
    if length is not None and len(numbers) != length:
        raise ValueError(
            f"{key} has {len(numbers):,} entries, and needs {length:,}. Write the file anew from the data."
        )
    return numbers


def _codes(section: Mapping[str, Any], key: str, length: int | None, least: int, below: int) -> Codes:
    numbers = _numbers(section, key, length, least=least, below=below)
    if (broken := numbers[numbers % 1 != 0]).size:
        raise ValueError(f"{key} must hold whole numbers, but holds {broken[0]:g}.")
    return numbers.astype(np.intp)
