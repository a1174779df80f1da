"""The study that the "Study" list names, with the side panel laid over it. Every tab starts from this."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from dxunc import examples
from dxunc.design import BestThreshold
from dxunc.explorer import commands, panel, panel_values, patient_table, threshold_rule
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.fitting.refit import with_families
from dxunc.model.study import Study, from_counts
from dxunc.text.doubt import Doubt, Mend

_DRAWS = 20_000
_NO_THRESHOLD = Doubt(
    "threshold",
    f"Type a {panel.THRESHOLD} in the side panel, such as the one in use or in a guideline.",
    mend=Mend("Or choose it from the data", {"threshold_from": "best"}),
)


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
    x: float | None = None


class StudySource(Form):
    """`own` is the study from the command line or from a study file, and `source` the list's last valid choice."""

    def __init__(self, start: Start, own: Study | None, source: str) -> None:
        super().__init__()
        self.start, self._own, self._source = start, own, source

    def base(self) -> Study:
        """The source's groups, before the rest of the side panel is laid over them."""
        source = self[panel.SOURCE]
        if source == "data":
            return patient_table.fitted(self, patient_table.groups(self))
        if source == "counts":
            if None in (self[cell] for cell in panel.CELLS.values()):
                raise Incomplete("Type the four cells of your table in the side panel.")
            tp, fp, fn, tn = (int(self.need(cell)) for cell in panel.CELLS.values())
            if not (tp + fn and fp + tn):
                raise ValueError(f"Nobody in the table is {'non' * bool(tp + fn)}diseased. A study needs both groups.")
            return from_counts(tp=tp, fp=fp, fn=fn, tn=tn)
        held = self._held(source)
        if held is None and source == "own":
            raise Incomplete("Open a study file in the side panel.")
        if held is None or not (held.fit or held.is_empirical):
            return panel_values.with_groups(self, held)
        if held.is_table or (family := self[panel.FAMILY]) == panel_values.family_value(held):
            return held
        if held.fit is not None:
            return patient_table.fitted(self, held.fit.data)
        return self.remember("refit", (held, family), lambda: with_families(held, [family, family]))

    def _held(self, source: str) -> Study | None:
        """The study of a source that is not made from the controls."""
        return getattr(examples, source) if source in examples.__all__ else self._own if source == "own" else None

    def as_typed(self) -> Study:
        """The study before any threshold is chosen from its data."""
        return panel_values.overlaid(self, self.base())

    def best(self) -> BestThreshold | None:
        """The search that gives the threshold, if the side panel asks for one."""
        if self[panel.THRESHOLD_FROM] == "typed" or "measured" not in self.traits():
            return None
        return threshold_rule.search(self, self.as_typed(), self.options())

    def study(self) -> Study:
        """All that the side panel says. A search that finds nothing leaves it without a threshold."""
        study, best = self.as_typed(), self.best()
        return study.replace(threshold=best.threshold) if best and math.isfinite(best.threshold) else study

    def position(self, verb: str, needed: bool = True) -> dict[str, Any]:
        """The threshold or the patient's result, by the verb's name for it. An empty result is the threshold."""
        if "measured" not in self.traits():
            return {} if verb == "accuracy" else {"x": 1.0}
        if verb == "posterior" and self[panel.RESULT] is not None:
            return {"x": self[panel.RESULT]}
        if (threshold := self.study().threshold) is not None:
            return {"threshold" if verb == "accuracy" else "x": threshold}
        if needed:
            raise Incomplete(self.no_position(verb))
        return {}

    def no_position(self, verb: str) -> Doubt:
        """What to ask of a user who has given no threshold, or no result."""
        if verb == "posterior":
            return Doubt.of(f"Type {panel.RESULT} in the side panel.")
        return Doubt.of("No threshold meets the rule in the Design tab. Change it.") if self.best() else _NO_THRESHOLD

    def options(self) -> dict[str, Any]:
        """The level and method, as every analysis takes them."""
        options: dict[str, Any] = {"level": self.need(panel.LEVEL), "method": self[panel.METHOD]}
        if options["method"] == "montecarlo":
            if options["level"] > 0.999 and self.start.draws is None:
                raise ValueError(f"Monte Carlo takes an {panel.LEVEL} of at most 0.999 here. Lower it.")
            draws = self.start.draws or (_DRAWS if options["level"] < 0.99 else 12 * _DRAWS)
            options |= {"seed": self.start.seed, "draws": draws}
        return options

    def digits(self) -> int | None:
        return None if (digits := self[panel.DIGITS]) is None else int(digits)

    def command(self, words: str, flags: commands.Flags) -> str:
        """The command line with this study and further flags."""
        study = self.study()
        groups = patient_table.flags(self) if self[panel.SOURCE] == "data" else commands.group_flags(study)
        own = {"study": commands.STUDY_FILE} if groups is None else {**groups, **commands.panel_flags(words, study)}
        return commands.line(words, {**own, **flags})

    def traits(self) -> set[str]:
        """What kind of study this is, even while it is incomplete. Controls that do not apply to it are hidden.

        Its results are "measured" unless it is a 2 x 2 "table". It has a "family" or holds its "results". Its groups
        come from "summaries" that can be edited, or from "data" that can be fitted again, whose "rows" may be known.
        The panel may give an "imprecision", and read that as "shared".
        """
        held = self._held(self._source)
        if self._source == "counts" or (held is not None and held.is_table):
            return {"table"}
        kind = "results" if self.values[panel.FAMILY.name] == "empirical" else "family"
        found = {"measured"}
        if self.values[panel.CV.name] is not None or self.values[panel.B0.name] is not None:
            found |= {"imprecision"} if self.values[panel.ACTS_ON.name] == "each" else {"imprecision", "shared"}
        if self._source == "data" or (held is not None and held.fit is not None):
            return found | {"data", "rows", kind}
        if held is not None and held.is_empirical:
            return found | {"data", kind}
        return set() if self._source == "own" and held is None else found | {"family", "summaries"}

    def programs(self) -> Hashable:
        """Changes when the views need other compiled programs."""
        if (study := attempt(self.as_typed).value) is None:
            return self._source
        groups = (study.is_table or getattr(own, "digest", own.family()) for own in (study.diseased, study.nondiseased))
        assay = study.assay and (study.assay.form, study.assay.acts_on)
        return *groups, study.transform is None, assay, self.values[panel.METHOD.name]
