"""One result of one assay at two thresholds. Each error moves both, and the two calls cannot contradict each other."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates
from dxunc.model.attributes import replace
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Source, Term
from dxunc.propagation.normal import normal_loss

Observed = tuple[Array, Array]
"""A group's rates of positive and of negative results."""


def _strictness(settings: Sequence[Setting]) -> tuple[Real, Real, Array]:
    """Each threshold times its sign, so that a greater one calls fewer positive; and whether the signs agree."""
    first, second = (setting.sign * setting.equivalent() for setting in settings)
    return first, second, jnp.asarray(settings[0].sign * settings[1].sign > 0)


def possible_cells(settings: Sequence[Setting], same_results: bool) -> list[Real]:
    """1 for each of a group's four cells that can occur, and 0 for the others."""
    if not same_results:
        return [1.0] * 4
    first, second, alike = _strictness(settings)
    overlap = first + second <= 0  # of the positive results of opposite directions
    possible = alike | overlap, ~alike | (first < second), ~alike | (first > second), alike | ~overlap
    return [cell.astype(float) for cell in possible]


def _chosen(condition: Array | bool, one: Observed, other: Observed) -> Observed:
    return jax.tree.map(partial(jnp.where, condition), one, other)


def _of_group(first: Observed, second: Observed, settings: Sequence[Setting]) -> tuple[Observed, ...]:
    one, other, alike = _strictness(settings)
    first_is_lenient = one <= other
    lenient = _chosen(first_is_lenient, first, second)
    strict = _chosen(first_is_lenient, second, first)
    # An assay's error moves each counted rate along a smooth curve, which must not carry one past the other.
    strict = _chosen(alike & (strict[0] > lenient[0]), lenient, strict)
    overlap = one + other <= 0
    nobody, everybody = (jnp.zeros(()), jnp.ones(())), (jnp.ones(()), jnp.zeros(()))
    between = _chosen(overlap, (jnp.maximum(first[0] - second[1], 0), jnp.minimum(first[1] + second[1], 1)), nobody)
    outside = _chosen(overlap, everybody, (jnp.minimum(first[0] + second[0], 1), jnp.maximum(first[1] - second[0], 0)))
    return (
        _chosen(first_is_lenient, lenient, strict),
        _chosen(first_is_lenient, strict, lenient),
        _chosen(alike, strict, between),
        _chosen(alike, lenient, outside),
    )


def joint_rates(first: Rates, second: Rates, settings: Sequence[Setting]) -> list[Rates]:
    """The rates of the first, the second, both and either.

    In one direction `both` is the stricter threshold and `either` the more lenient. In opposite directions, they are
    the results between the two thresholds and those outside them.
    """
    diseased = _of_group((first.se, first.fnr), (second.se, second.fnr), settings)
    nondiseased = _of_group((first.fpr, first.sp), (second.fpr, second.sp), settings)
    return [
        replace(rates, se=se, fnr=fnr, fpr=fpr, sp=sp)
        for rates, (se, fnr), (fpr, sp) in zip((first, second, first, first), diseased, nondiseased, strict=True)
    ]


def _kind(term: Term) -> tuple[str, str]:
    return term.part, term.name.partition(" ")[2]


def _times(source: Source, factor: Real) -> Source:
    return {name: shift * factor for name, shift in source.items()}


def _imprecision_correlation(first: Setting, second: Setting) -> Array:
    """That of the counts at two thresholds when the same patients are measured again, where their density is even.

    It is L(d) / L(0), for the normal loss function L and the thresholds' distance d in SDs of a difference of results.
    """
    one = first.equivalent()
    other = second.equivalent()
    distance = over(jnp.abs(one - other), jnp.hypot(first.assay.u(one), second.assay.u(other)))
    return first.sign * second.sign * jnp.minimum(normal_loss(distance) / normal_loss(0 * distance), 1)


def of_one_study(
    first: Sequence[Term], second: Sequence[Term], settings: Sequence[Setting], counted: bool
) -> list[Term]:
    """The two thresholds' terms as one list, in which each source of error moves both."""
    terms = []
    left = list(second)
    for term in first:
        twin = next((other for other in left if _kind(other) == _kind(term)), None)
        if twin is None:
            terms.append(term)
            continue
        left = [other for other in left if other is not twin]
        pairs = list(itertools.zip_longest(term.sources, twin.sources, fillvalue=dict[str, Real]()))
        sources: list[Source] = [{**one, **other} for one, other in pairs]
        if term.within_sampling and counted:
            rho = _imprecision_correlation(*settings)
            sources = [{**one, **_times(other, rho)} for one, other in pairs]
            sources += [_times(other, safe_sqrt(1 - rho**2)) for _, other in pairs]
        terms.append(dataclasses.replace(term, sources=sources, name=_kind(term)[1]))
    return terms + left
