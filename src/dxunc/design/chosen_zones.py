"""The zones of two thresholds, of which one or both were chosen from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.design.asking import check_study
from dxunc.design.by_rule import OF_CHOICE, is_rule
from dxunc.design.choice import search_by
from dxunc.doubts.stops import takes_accept
from dxunc.grid.axes import Along
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.questions.asking import Options, ask
from dxunc.questions.zones import THRESHOLDS, Zones, zones_request
from dxunc.results.describe import with_unit
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt

ROLES = {"rule_out": "Ruling out", "rule_in": "Ruling in"}


class Cut(NamedTuple):
    """A threshold, and by how much the counted Se and Sp there exceed those of new patients."""

    threshold: Any
    se_optimism: Any = 0.0
    sp_optimism: Any = 0.0


def uncrossed(rule_out: Cut, rule_in: Cut, study: Study) -> tuple[Cut, list[Doubt]]:
    """`rule_in`, moved to `rule_out` where it is the more lenient: one threshold then meets both targets."""
    crossed = study.sign * (rule_in.threshold - rule_out.threshold) < 0
    if not np.any(crossed):
        return rule_in, []
    finding = "Where one threshold meets both targets, no grey zone is needed, and that for ruling out serves for both."
    if not np.ndim(crossed):
        ends = " to ".join(with_unit(end, study.unit) for end in sorted((rule_in.threshold, rule_out.threshold)))
        finding = f"A threshold from {ends} meets both targets, so no grey zone is needed. One serves for both."
    return Cut(*np.where(crossed, rule_out, rule_in)), [Doubt("no_grey_zone", finding)]


@dataclass(frozen=True, eq=False, kw_only=True)
class ChosenZones(Zones):
    """`of_choice` are the notes that say how the thresholds were chosen."""

    of_choice: tuple[Doubt, ...]

    def title(self) -> str:
        corrected = "; corrected for that" if "diseased_shift_1" in self.grid.overrides() else ""
        return f"{super().title()}, chosen from the data{corrected}"

    def notes_with(self, estimates: Mapping[str, Estimate], about_numbers: Sequence[Doubt]) -> tuple[Doubt, ...]:
        return (*self.of_choice, *super().notes_with(estimates, about_numbers))

    def undefined(self, estimates: Mapping[str, Any], explained: Any = False) -> list[Any]:
        """A note says if the choice left no grey zone."""
        rule_out, rule_in = (self.grid.overrides()[name] for name in THRESHOLDS)
        return super().undefined(estimates, explained | np.equal(rule_out, rule_in))


def corrected(request: Zones, cuts: Sequence[Cut], notes: Sequence[Doubt]) -> ChosenZones:
    """The request with each threshold's optimism taken off its rates. An array of those goes along the axis `point`."""
    shifts: dict[str, Floats] = {}
    is_optimistic = any(np.any(cut.se_optimism) or np.any(cut.sp_optimism) for cut in cuts)
    for number, cut in enumerate(cuts if is_optimistic else (), 1):
        shifts[f"diseased_shift_{number}"] = -np.asarray(cut.se_optimism, float)
        shifts[f"nondiseased_shift_{number}"] = np.asarray(cut.sp_optimism, float)
    fixed = {name: float(shift) for name, shift in shifts.items() if not shift.ndim}
    along = [Along(name, "point", shift, shown=False) for name, shift in shifts.items() if shift.ndim]
    grid = replace(request.grid, fixed={**request.grid.fixed, **fixed}, along=(*request.grid.along, *along))
    return ChosenZones(**vars(replace(request, grid=grid)), of_choice=tuple(notes))


def _by_rules(study: Study, axes: dict[str, Any], measures: Measures, options: Options, seed: int | None) -> Zones:
    """The request, after each rule has chosen its threshold."""
    check_study(study, "fpg")
    given = {**axes, **options._asdict(), "seed": seed}
    cuts = {}
    notes = []
    for name in THRESHOLDS:
        if not is_rule(rule := axes.get(name)):
            cuts[name] = Cut(rule)
            continue
        best = search_by(study, rule, name, **{key: given.get(key) for key in OF_CHOICE})
        cuts[name] = Cut(best.threshold, *best.optimism)
        notes.append(Doubt("chosen", f"{ROLES[name]}: {best.account()}"))
    if len(notes) == 2:
        cuts["rule_in"], merged = uncrossed(cuts["rule_out"], cuts["rule_in"], study)
        notes += merged
    request = zones_request(study, axes | {name: cut.threshold for name, cut in cuts.items()}, measures, options)
    return corrected(request, list(cuts.values()), notes)


@takes_accept
def zones_by_rule(
    study: Any,
    *,
    measures: Measures = None,
    dtype: str = "float64",
    device: str | None = None,
    accept: Any = None,
    **axes: Any,
) -> Result:
    """`dx.zones` where `rule_out`, `rule_in` or both are rules."""
    options = Options(*(axes.pop(name, None) for name in Options._fields))
    of_measures = options if options.method == "montecarlo" else options._replace(seed=None)
    return ask(study, lambda one: _by_rules(one, axes, measures, of_measures, options.seed), of_measures, dtype, device)
