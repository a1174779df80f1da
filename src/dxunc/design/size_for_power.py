"""The sample size from which on the power holds."""

import numpy as np

from dxunc.checks import Floats
from dxunc.design.answer import context
from dxunc.design.asking import how_many, stated
from dxunc.design.passing import MOST_PATIENTS, answer, falls_short, outcomes_of, whole_sizes
from dxunc.design.plan import Sizes, StudyPlan
from dxunc.design.points import Indices, Mask, Numbers, on_grid, size_from_which_on, whole_numbers
from dxunc.design.sample import SampleSize
from dxunc.model.study import GROUPS


class _Search:
    """A search over one size: that of the only group that matters, or else the total, in the plan's proportions."""

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self.share = plan.share
        self.outcomes = outcomes_of(plan)
        self.wanted = np.asarray(plan.given("power"))

    def sizes(self, points: Indices, size: Floats) -> Sizes:
        share = self.share[points]
        if len(groups := self.plan.groups_read()) > 1:
            return whole_sizes(size, share)
        odds = (1 - share) / share if groups == GROUPS[:1] else share / (1 - share)
        sought = size.astype(int)
        other = np.maximum(np.ceil(size * odds - 1e-9), 1).astype(int)
        return (sought, other) if groups == GROUPS[:1] else (other, sought)

    def power(self, points: Indices, size: Floats) -> Floats:
        points, size = np.broadcast_arrays(points, size)
        sizes = self.sizes(points.ravel(), size.ravel())
        return self.outcomes.chance(self.plan.goals, points.ravel(), sizes).reshape(points.shape)

    def holds(self, points: Indices, size: Floats) -> Mask:
        return np.asarray(self.power(points, size) >= self.wanted[points])

    def run(self) -> tuple[Floats, Floats]:
        """The size at each point, or NaN; and the power of the largest study."""
        everywhere = np.arange(len(self.share))
        ceiling = self.power(everywhere, np.array(float(MOST_PATIENTS)))
        size = np.full(len(everywhere), np.nan)
        points = everywhere[ceiling >= self.wanted]
        smaller = np.minimum(self.share, 1 - self.share)[points]
        fewest = np.full(len(points), 2.0) if len(self.plan.groups_read()) == 1 else np.ceil(2 / smaller - 1e-9)
        size[points] = size_from_which_on(self.holds, points, np.geomspace(MOST_PATIENTS, fewest, 12, axis=1))
        # The power rises in a saw-tooth, and may fall back further on. Look as far as its teeth reach.
        while len(points):
            start = size[points]
            reach, most = self.outcomes.teeth(points, self.sizes(points, start))
            width = np.minimum(np.ceil(start * reach), MOST_PATIENTS - start).clip(1)
            falling = np.linspace(start + width, start, min(int(width.max()) + 1, most), axis=1)
            size[points] = size_from_which_on(self.holds, points, falling)
            points = points[(size[points] > start + width / 2) & (size[points] < MOST_PATIENTS)]
        return size, ceiling


def _why_out_of_reach(search: _Search, missed: Mask, ceiling: Floats, sizes: Sizes) -> str:
    plan = search.plan
    start = f"No sample is enough{how_many(plan.request, missed)}"
    values = search.outcomes.true_values(np.arange(len(missed)), sizes)
    if falls_short(plan, values)[missed].all():
        return f"{start}: the true value itself does not clear the goal."
    best = f"even {MOST_PATIENTS:,} patients have a power of only {ceiling[missed].max():.3f}"
    if search.outcomes.has_shared_error:
        return (
            f"{start}: {best}. More patients do not reduce an error that all results share, as the calibration's is. "
            "Improve the calibration, or choose a goal further from the true value."
        )
    return f"{start}: {best}. The goal is too near the true value, or within what the other inputs leave open."


def size_for_power(plan: StudyPlan) -> SampleSize:
    """The sample size in the study's proportions."""
    request = plan.request
    search = _Search(plan)
    size, ceiling = search.run()
    missed = np.isnan(size)
    sizes = search.sizes(np.arange(len(size)), np.where(missed, 1000, size))
    power = answer(plan, sizes, missed)
    is_split = power.enrol is not None or len(plan.groups_read()) > 1 or plan.given("diseased_share") is not None
    planned = GROUPS if is_split else plan.groups_read()
    counts: dict[str, Numbers] = {f"{group}_n": sizes[GROUPS.index(group)] for group in planned}
    counts["n"] = sum(counts.values())
    if (design := request.grid.study.design) is not None and "cluster" in design.columns:
        counts["clusters"] = sum(sizes) * design.n_clusters / design.n_results
    notes = power.notes
    if missed.any():
        notes = (_why_out_of_reach(search, missed, ceiling, sizes), *notes)
    if power.needed and not missed.all():
        notes = ("The power rises in a saw-tooth. This is the size from which on it holds.", *notes)
    fields = context(request)
    fields["caption"] = power.caption
    return SampleSize(
        title=f"Sample size for {plan.goal_words()}, with a power of {stated(request, 'power')}",
        attainable=on_grid(request, ~missed),
        achieved=power.power,
        floor=on_grid(request, ceiling),
        enrol=power.enrol,
        planned=power,
        notes=notes,
        warnings=power.warnings,
        **{name: whole_numbers(request, np.where(missed, np.nan, count)) for name, count in counts.items()},
        **power.basis.numbers,
        **fields,
    )
