"""A sampling design as the engine reads it: effective sizes, correlated scores, and Student's t.

Each group's summary and the prevalence keep their own scores, on their effective sizes. Partial verification has other
scores, which `verification` gives.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.model import design_effects
from dxunc.model.counted import verification
from dxunc.model.counted.lookup import DensityLookup, Lookup
from dxunc.model.design_effects import MOST_EDGES, Column, Effect, Effects
from dxunc.model.sampled import SampledResults
from dxunc.model.study import GROUPS, Study
from dxunc.model.survey import ratio
from dxunc.propagation.autodiff import Real
from dxunc.propagation.region import Scores

_SMOOTH_POINTS = 40
_MOST_GUARD = 2
Mixing = dict[str, dict[str, Column]]
"""A square root of a correlation matrix: for each summary, its loading on each independent score."""


class DesignErrors(NamedTuple):
    """What a design does to the errors at a point.

    Attributes:
        mixing: The correlations of the summaries.
        plain: Each summary's standard uncertainty, over the one that its guarded size gives.
        own_errors: For each group, the factor on the imprecision's share of its variance.
        dof: The design's degrees of freedom.
        stretch: What takes a normal score to Student's t on those.
        strata: The strata of partial verification, whose scores then replace those of the summaries.
    """

    mixing: Mixing
    plain: dict[str, Real]
    own_errors: dict[str, Real]
    dof: Real
    stretch: Real
    strata: verification.Strata | None

    def correlated(self, scores: Scores) -> dict[str, Real]:
        """The summaries' own scores, from independent ones."""
        return {
            name: self.stretch * sum(loading * scores.get(key, 0.0) for key, loading in row.items())
            for name, row in self.mixing.items()
        }


class DesignLookup(NamedTuple):
    """A design's effects by threshold or result. `prevalence` is None if that does not come from the sample."""

    sign: Real
    edges: Floats | Array
    groups: dict[str, Effect]
    prevalence: tuple[Real, Real] | None
    mixing: Mixing
    n: Real
    dof: Real
    strata: verification.StrataLookup | None

    def effects(self, x: Real) -> tuple[dict[str, Effect], Mixing]:
        index = jnp.searchsorted(self.edges, self.sign * x)
        return jax.tree.map(lambda column: jnp.asarray(column)[index], (self.groups, self.mixing))

    def with_outside_prevalence(self) -> "DesignLookup":
        return self._replace(prevalence=None, mixing={name: self.mixing[name] for name in GROUPS})


def _mixing(between: Floats, ill: Floats, well: Floats) -> Mixing:
    """Cholesky's factor, from the groups' correlation and those of each with the prevalence."""
    rest = np.sqrt(1 - between**2)
    second = np.clip(ratio(well - between * ill, rest), -np.sqrt(1 - ill**2), np.sqrt(1 - ill**2))
    last = np.sqrt(np.maximum(1 - ill**2 - second**2, 0))
    return {
        "diseased": {"diseased": np.ones_like(rest)},
        "nondiseased": {"diseased": between, "nondiseased": rest},
        "prevalence": {"diseased": ill, "nondiseased": second, "prevalence": last},
    }


def _of_smooth_densities(design: SampledResults, table: DensityLookup) -> Effects:
    """The effects on a kernel estimate that smooths as much as the fitted curve, at the curve's own points."""
    knots = np.asarray(table.curve.x)
    index = np.arange(len(knots))
    widths = table.bandwidth / np.gradient(knots)
    chosen = np.linspace(0, index[-1], _SMOOTH_POINTS).astype(int)
    places = np.where(design.censored == 0, np.interp(design.values, knots, index), np.inf)
    kernels = (np.exp(-0.5 * ((places - i) / widths[i]) ** 2) for i in chosen)
    at_kernels = design_effects.of_shares(design, design.places, knots[chosen], kernels)
    # The curve's own variance already allows for results that may be unseen, so the guard for those is held in.
    effects = [
        effect._replace(
            guarded=np.minimum(effect.guarded, _MOST_GUARD * np.maximum(effect.plain, group.n / group.results.total))
        )
        for effect, group in zip((at_kernels.diseased, at_kernels.nondiseased), design.effective_groups, strict=True)
    ]
    on_knots = jax.tree.map(lambda column: np.interp(index, chosen, column), (*effects, at_kernels.correlations))
    return Effects(knots[:-1], *on_knots)


def _table(verb: str, study: Study, design: SampledResults, of_diseased: Lookup) -> DesignLookup:
    sign = float(study.sign) if verb == "accuracy" else 1.0
    values = study.categories
    if verb == "accuracy":
        effects = design.at_thresholds(study.direction)
    elif values is not None:
        effects = design_effects.of_shares(
            design, design.places, values, (design.values == category for category in values)
        )
    else:
        assert isinstance(of_diseased, DensityLookup)
        effects = _of_smooth_densities(design, of_diseased)
    length = 2**12 if len(effects.edges) < 2**12 else MOST_EDGES + 1  # so that other data do not recompile
    groups, mixing = jax.tree.map(
        lambda column: np.pad(column, (0, length - len(column)), mode="edge"),
        ({name: getattr(effects, name) for name in GROUPS}, _mixing(*effects.correlations)),
    )
    edges = np.pad(effects.edges, (0, length - len(effects.edges)), constant_values=np.inf)
    strata = None
    if design.tested is not None and (verb == "accuracy" or values is not None):
        strata = verification.StrataLookup.of(design, study.direction if verb == "accuracy" else None)
    return DesignLookup(
        sign, edges, groups, design.prevalence_effects, mixing, float(design.n_results), design.dof, strata
    )


def table(verb: str, study: Study, groups: Mapping[str, Lookup]) -> DesignLookup:
    """The table of a study's design for a verb, given those of its groups. It is made once, and kept."""
    design = study.design
    key = ("table", verb, study.direction)
    assert design is not None
    if key not in design.tables:
        design.tables[key] = _table(verb, study, design, groups["diseased"])
    return design.tables[key]
