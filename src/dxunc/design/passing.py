"""Power: the chance that the interval which a planned study will report clears a goal."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import context
from dxunc.design.asking import doubts_of, how_many, planning_question
from dxunc.design.basis import PlanBasis, basis_of
from dxunc.design.expected import ExpectedRates, span
from dxunc.design.listed import Line, Listed, chance_line, size_line
from dxunc.design.plan import Sizes, StudyPlan, pose_plan
from dxunc.design.points import Indices, Mask, Numbers, on_grid, whole_numbers, with_grid
from dxunc.design.possible_tables import PossibleTables
from dxunc.model.measures import Measures
from dxunc.model.study import GROUPS, Study
from dxunc.results.estimate import Estimate, Quantity
from dxunc.results.request import Request
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.design.possible_studies import PossibleStudies

MOST_PATIENTS = 10_000_000
UNDER_A_DESIGN = "The sizes count results with a label, sampled as in this study and with its design effect."
_NEEDED_WORDS = {"diseased": "True positives needed to pass", "nondiseased": "True negatives needed to pass"}
_NEEDED = {"diseased": "tp", "nondiseased": "tn"}


def outcomes_of(plan: StudyPlan) -> "PossibleTables | PossibleStudies":
    """What the planned study may give."""
    if plan.request.grid.study.is_empirical and not plan.is_paired:
        return PossibleTables(plan)
    from dxunc.design import possible_studies  # which needs SciPy's statistics, and so is slow to load

    return (possible_studies.PossiblePairs if plan.is_paired else possible_studies.PossibleFits)(plan)


def whole_sizes(total: Floats, share: Floats) -> Sizes:
    """The groups' sizes among a total. Each has at least one patient."""
    diseased = np.clip(np.round(total * share), 1, np.round(total) - 1).astype(int)
    return diseased, np.round(total).astype(int) - diseased


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Power(Listed):
    """The `power` of a study of `diseased_n` and `nondiseased_n` patients. A group that does not matter has None.

    Attributes:
        each: With several goals, the power of each measure alone.
        needed: The least "tp" or "tn" that passes, for the goals of one group. None (or NaN) if no count does.
        enrol: The patients to enrol as they come, with any dropout, so that these sizes are expected.
        statement: The test and its one-sided level, in words.
    """

    question = "design power"

    power: Numbers
    diseased_n: Numbers
    nondiseased_n: Numbers
    each: Mapping[str, Numbers]
    needed: Mapping[str, Numbers]
    enrol: Numbers
    statement: str
    basis: PlanBasis
    _plan: StudyPlan
    _sizes: Sizes

    @cached_property
    def assurance(self) -> Numbers:
        """The power averaged over what the pilot leaves open. Expected rates have none. It is computed when read."""
        if not self._plan.has_assurance:
            return None
        request = self._plan.request
        chances = outcomes_of(self._plan).chance(self._plan.goals, np.arange(request.grid.size), self._sizes, True)
        return on_grid(request, np.where(np.isnan(np.ravel(self.power)), np.nan, chances))

    @property
    def goal(self) -> str:
        """Words such as "Se above 0.9"."""
        return self._plan.goal_words()

    @property
    def rests_on(self) -> str:
        """The caption's line on the true rates."""
        return self.basis.lines[0 if self._plan.expected else -1]

    @property
    def wanted(self) -> float | None:
        """The power that a sample size was sought for."""
        return self._plan.request.grid.fixed.get("power")

    def over_sizes(self) -> "Power":
        """For an answer at one point, the power at sizes from a quarter of its own to twice that, for a plot."""
        plan = self._plan
        groups = self._plan.groups_read()
        name = f"{groups[0]}_n" if len(groups) == 1 else "n"
        size = sum(self._sizes[GROUPS.index(group)][0] for group in groups)
        count = np.clip(outcomes_of(plan).teeth(np.zeros(1, int), self._sizes)[1], 24, 1500)
        sizes: Any = np.unique(np.round(np.linspace(max(size / 4, 4), min(2 * size + 4, MOST_PATIENTS), count)))
        fixed = {
            key: value
            for key, value in plan.request.grid.fixed.items()
            if key not in ("n", "diseased_n", "nondiseased_n")
        }
        if name == "n":
            fixed["diseased_share"] = float(plan.share[0])
        return answer(replace(plan, request=with_grid(plan.request, fixed=fixed, axes={name: sizes})))

    def estimates(self) -> Mapping[str, Estimate]:
        names = ["power", *(["assurance"] if self._plan.has_assurance else [])]
        about = self.level, self._plan.request.method, self.shape
        return {name: Estimate.of({"value": getattr(self, name)}, Quantity(name, (0, 1)), *about) for name in names}

    def _lines(self) -> dict[str, Line]:
        lines = {
            f"{group}_n": size_line(group.capitalize(), getattr(self, f"{group}_n"))
            for group in self._plan.groups_read()
        }
        return lines | self.chance_lines()

    def chance_lines(self) -> dict[str, Line]:
        """The lines of a table that follow the sizes."""
        lines = {
            f"needed_{cell}": size_line(_NEEDED_WORDS[group], self.needed[cell])
            for group, cell in _NEEDED.items()
            if cell in self.needed
        }
        lines |= {f"power_{name}": chance_line(f"Power for {name} alone", alone) for name, alone in self.each.items()}
        lines["power"] = chance_line("Power", self.power)
        if self._plan.has_assurance:
            lines["assurance"] = chance_line("Assurance", partial(getattr, self, "assurance"))
        if _has_prevalence(self._plan):
            lines["enrol"] = size_line(enrol_words(self._plan.given("dropout")), self.enrol)
        return lines


def enrol_words(dropout: Floats | None) -> str:
    return "Patients to enrol" + ("" if dropout is None else f", with a dropout of {span(100 * dropout)} %")


def checked_dropout(dropout: ArrayLike | None) -> dict[str, Floats]:
    """The dropout as a target of a request, if there is one."""
    if dropout is None:
        return {}
    return {
        "dropout": checks.in_range(option("dropout"), dropout, least=0, below=1, remedy="Give a fraction, such as 0.1.")
    }


def no_prevalence_for_dropout() -> ValueError:
    return ValueError(f"{option('dropout')} gives the patients to enrol, and that needs their prevalence. Add it.")


def _has_prevalence(plan: StudyPlan) -> bool:
    """Whether anything says how many patients as they come are diseased."""
    if plan.expected is None or plan.expected.pilot is not None or plan.expected.prevalence is not None:
        return True
    return plan.given("prior") is not None or plan.given("prevalence") is not None


def _to_enrol(plan: StudyPlan, sizes: Sizes) -> Floats | None:
    """The patients among whom each group that matters is expected to reach its size."""
    dropout = plan.given("dropout")
    if not _has_prevalence(plan):
        if dropout is not None:
            raise no_prevalence_for_dropout()
        return None
    shares = dict(zip(GROUPS, (plan.prevalence, 1 - plan.prevalence), strict=True))
    patients = np.max([sizes[GROUPS.index(group)] / shares[group] for group in plan.groups_read()], axis=0)
    if (total := plan.given("n")) is not None:  # one that was split in these very shares is enough, however it rounds
        patients = np.where(np.isclose(plan.share, plan.prevalence), total, patients)
    return np.asarray(np.ceil(patients - 1e-9) / (1 if dropout is None else 1 - dropout))


def _statement(plan: StudyPlan) -> str:
    level = plan.request.level
    sides = " or ".join(dict.fromkeys("lower" if goal.side > 0 else "upper" for goal in plan.goals))
    which = "each goal is" if len(plan.goals) > 1 else "the goal is"
    return (
        f"The study passes if {which} cleared by the {sides} limit of a two-sided {100 * level:g} % interval. That "
        f"is a one-sided test at the {50 * (1 - level):.3g} % level."
    )


def _value_lines(plan: StudyPlan, values: Mapping[str, Floats]) -> list[str]:
    """The true values of the measures, unless they are the rates that the caption gives already."""
    names = {goal.measure: plan.name_of(goal) for goal in plan.goals if plan.name_of(goal) not in ("Se", "Sp")}
    true = [f"{words} is {span(values[name])}" for name, words in names.items() if not np.isnan(values[name]).all()]
    return [f"True value: {', '.join(true)}"] if true else []


def falls_short(plan: StudyPlan, values: Mapping[str, Floats]) -> Any:
    """Where a true value does not itself clear its goal."""
    gaps = [goal.side * (values[goal.measure] - plan.bounds[goal.target]) for goal in plan.goals]
    return np.any(np.array(gaps) <= 1e-12, axis=0)


def _notes(plan: StudyPlan, outcomes: "PossibleTables | PossibleStudies", short: Mask) -> list[str]:
    notes = [_statement(plan)]
    if short.any():
        notes.append(
            f"The true value does not clear the goal{how_many(plan.request, short)}, so to pass would be an error."
        )
    if plan.has_assurance:
        notes.append("The power takes the pilot's values as the truth. The assurance allows for their uncertainty.")
    if outcomes.has_shared_error:
        notes.append("The error that all results share moves the study's estimates, and widens its intervals.")
    if plan.request.grid.study.design is not None:
        notes.append(UNDER_A_DESIGN)
    return [*notes, *outcomes.notes]


def _counted_words(plan: StudyPlan, sizes: Sizes, counted: Request) -> str:
    """The power at one point, if the pilot's results are counted as in this request."""
    request = replace(with_grid(plan.request, study=counted.grid.study), method=counted.method)
    (chance,) = PossibleTables(replace(plan, request=request)).chance(plan.goals, np.zeros(1, int), sizes)
    return f"the power is {chance:.3f}"


def answer(plan: StudyPlan, sizes: Sizes | None = None, unanswered: Any = False) -> Power:
    """The power at the plan's sizes or at others, with no warning issued. It is NaN where `unanswered`."""
    request = plan.request
    outcomes = outcomes_of(plan)
    points: Indices = np.arange(request.grid.size)
    sizes = sizes or whole_sizes(plan.exact_sizes.sum(axis=0), plan.share)
    if (largest := max(sizes[GROUPS.index(group)].max() for group in plan.groups_read())) > MOST_PATIENTS:
        raise ValueError(f"A group has {largest:,} patients, and power takes at most {MOST_PATIENTS:,}. Give fewer.")

    def chances(numbers: Floats) -> Numbers:
        return on_grid(request, np.where(unanswered, np.nan, numbers))

    def counts(numbers: ArrayLike | None) -> Numbers:
        return None if numbers is None else whole_numbers(request, np.where(unanswered, np.nan, numbers))

    by_measure = {name: [goal for goal in plan.goals if goal.measure == name] for name in request.names}
    each = {
        name: chances(outcomes.chance(goals, points, sizes))
        for name, goals in by_measure.items()
        if len(by_measure) > 1
    }
    values = outcomes.true_values(points, sizes)
    counted = None if request.grid.axes else partial(_counted_words, plan, sizes)
    warnings, notes = ((), ()) if plan.expected else doubts_of(plan.of_intervals, counted=counted)
    basis = basis_of(request, plan.expected)
    return Power(
        title=f"Power for {plan.goal_words()}",
        power=chances(outcomes.chance(plan.goals, points, sizes)),
        **{
            f"{name}_n": counts(size if name in plan.groups_read() else None)
            for name, size in zip(GROUPS, sizes, strict=True)
        },
        each=each,
        needed={_NEEDED[group]: counts(least) for group, least in outcomes.needed(points, sizes).items()},
        enrol=counts(_to_enrol(plan, sizes)),
        statement=_statement(plan),
        notes=(*_notes(plan, outcomes, falls_short(plan, values) & ~np.asarray(unanswered)), *notes),
        warnings=warnings,
        basis=basis,
        _plan=plan,
        _sizes=sizes,
        **context(
            request,
            "score (of the paired cells)" if plan.is_paired else None,
            [*basis.lines, *_value_lines(plan, values)],
        ),
    )


@planning_question
def power(
    study: Study | ExpectedRates,
    measure: Measures,
    *,
    above: Any = None,
    below: Any = None,
    margin: Any = None,
    dropout: ArrayLike | None = None,
    **options: Any,
) -> Power:
    """The chance that a study's lower limit clears a goal, if the given study's values are the truth.

    Args:
        study: A pilot study, `dx.from_rates(...)`, or a pilot's `dx.compare` of two tests on the same patients.
        measure: A name or a function of `dx.Rates`; or a list of them, which must all pass.
        above: The goal for the lower limit. For one measure an array is an axis. A list of measures takes a list with
            a goal (or None) for each.
        below: The same for the upper limit.
        margin: For a comparison, how much worse than the second test the first may be. It means `above=-margin`.
        dropout: The share of enrolled patients who will give no result.
        options: The sizes `n`, `diseased_n` and `nondiseased_n`, by default the pilot's own; true rates `se` and `sp`
            in place of counted ones; `level`; `method="exact"`; and the other axes of `dx.accuracy`.

    >>> import dxunc as dx
    >>> round(dx.design.power(dx.from_rates(se=0.95), "Se", above=0.9, diseased_n=254).power, 3)
    0.862
    """
    sides = {"above": above, "below": below, "margin": margin}
    plan = pose_plan(study, measure, sides, options, checked_dropout(dropout))
    sized = [name for name in ("n", *(f"{group}_n" for group in GROUPS)) if plan.given(name) is not None]
    if plan.expected is not None and plan.expected.pilot is None:
        if not sized:
            raise ValueError(
                f"Expected rates have no size. Give {option('n')}, or a group's, as {option('diseased_n')}."
            )
        if not _has_prevalence(plan) and "n" not in sized:
            for group in (group for group in plan.groups_read() if f"{group}_n" not in sized):
                raise ValueError(f"This measure needs the number of {group} patients. Give {option(f'{group}_n')}.")
    return answer(plan)
