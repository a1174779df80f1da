"""The study that the "Study" list names, with the side panel laid over it. Every tab starts from this."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, cast

from dxunc import examples
from dxunc.design import BestThreshold
from dxunc.explorer import answers, commands, panel, panel_values, patient_table, threshold_rule
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.fitting.refit import with_families
from dxunc.model.study import Study, from_counts
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import accepting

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
    method: str = "calibrated"
    digits: int | None = None
    seed: int = 0
    draws: int | None = None
    x: float | None = None


class StudySource(Form):
    """`saved` is the study from the command line or from a study file."""

    def __init__(self, start: Start, saved: Study | None) -> None:
        super().__init__()
        self.start = start
        self._saved = saved

    @property
    def source(self) -> str:
        """The choice in the list "Study", unchecked."""
        return self.texts(panel.SOURCE)[0]

    def data(self) -> Hashable:
        """The study's data, as that for which a stop is answered."""
        if self.source == "data":
            return patient_table.data(self)
        file = self.files.get(panel.STUDY_FILE)
        typed = self.texts(*panel.CELLS.values(), *(group.mean for group in panel.GROUP.values()))
        return self.source, file and file.digest, typed

    def base(self) -> Study:
        """The source's groups, before the rest of the side panel is laid over them."""
        with accepting(answers.accepted(self, self.data())):
            return self._groups(self[panel.SOURCE])

    def _groups(self, source: str) -> Study:
        if source == "data":
            return patient_table.fitted(self, patient_table.groups(self))
        if source == "counts":
            if None in (self[cell] for cell in panel.CELLS.values()):
                raise Incomplete("Type the four cells of your table in the side panel.")
            tp, fp, fn, tn = (int(self.need(cell)) for cell in panel.CELLS.values())
            if not (tp + fn and fp + tn):
                absent = "nondiseased" if tp + fn else "diseased"
                raise ValueError(f"Nobody in the table is {absent}. A study needs both groups.")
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
        if source in examples.__all__:
            return cast(Study, getattr(examples, source))
        return self._saved if source == "own" else None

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
        given = {"study": commands.STUDY_FILE} if groups is None else {**groups, **commands.panel_flags(words, study)}
        return commands.line(words, {**given, **flags})

    def traits(self) -> set[str]:
        """What kind of study this is, even while it is incomplete. Controls that do not apply to it are hidden.

        Its results are "measured" unless it is a 2 x 2 "table". It has a "family" or holds its "results". Its groups
        come from "summaries" that can be edited, or from "data" that can be fitted again, whose "rows" may be known.
        The panel may give an "imprecision", and read that as "each" result's own or as "shared".
        """
        held = self._held(self.source)
        if self.source == "counts" or (held is not None and held.is_table):
            return {"table"}
        if self.source == "own" and held is None:
            return set()
        family, acts_on, method = self.texts(panel.FAMILY, panel.ACTS_ON, panel.METHOD)
        traits = {"measured"}
        if self.source == "data" or (held is not None and held.fit is not None):
            traits |= {"data", "rows"}
        elif held is not None and held.is_empirical:
            traits.add("data")
        else:
            traits.add("summaries")
        traits.add("results" if "data" in traits and family == "empirical" else "family")
        if self.values[panel.CV.name] is not None or self.values[panel.B0.name] is not None:
            is_shared = acts_on != "each" if acts_on else method == "published" and "family" in traits
            traits |= {"imprecision", "shared" if is_shared else "each"}
        return traits

    def programs(self) -> Hashable:
        """Changes when the views need other compiled programs."""
        if (study := attempt(self.as_typed).value) is None:
            return self.source
        groups = (
            study.is_table or getattr(group, "digest", group.family()) for group in (study.diseased, study.nondiseased)
        )
        assay = study.assay and (study.assay.form, study.assay.acts_on)
        return *groups, study.transform is None, assay, self.values[panel.METHOD.name]
