"""The study that the "Study" list names, with the side panel laid over it: all that a tab asks."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from dxunc import examples
from dxunc.explorer import commands, panel, patients, settings
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.fitting.refit import with_families
from dxunc.model.study import Study, from_counts

_DRAWS = 20_000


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


class Sources(Form):
    """`own` is the study from the command line or from a study file, and `source` the list's last valid choice."""

    def __init__(self, start: Start, own: Study | None, source: str) -> None:
        super().__init__()
        self.start, self._own, self._source = start, own, source

    def base(self) -> Study:
        """The source's own groups."""
        source = self[panel.SOURCE]
        if source == "data":
            return patients.fitted(self, patients.groups(self))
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
            return settings.with_groups(self, held)
        if held.is_table or (family := self[panel.FAMILY]) == settings.family_value(held):
            return held
        if held.fit is not None:
            return patients.fitted(self, held.fit.data)
        return self.remember("refit", (held, family), lambda: with_families(held, [family, family]))

    def _held(self, source: str) -> Study | None:
        """The study of a source that is not made from the controls."""
        return getattr(examples, source) if source in examples.__all__ else self._own if source == "own" else None

    def study(self) -> Study:
        return settings.overlaid(self, self.base())

    def position(self, verb: str) -> dict[str, Any]:
        """The threshold, or the patient's result, under the name that the verb gives it."""
        if "measured" not in self.traits():
            return {} if verb == "accuracy" else {"x": 1.0}
        return {"threshold": self.need(panel.THRESHOLD)} if verb == "accuracy" else {"x": self.need(panel.RESULT)}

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
        groups = patients.flags(self) if self[panel.SOURCE] == "data" else commands.group_flags(study)
        own = {"study": commands.STUDY_FILE} if groups is None else {**groups, **commands.panel_flags(study)}
        return commands.line(words, {**own, **flags})

    def traits(self) -> set[str]:
        """What kind of study this is, even while it is incomplete. Controls that do not apply to it are hidden.

        Its results are "measured" unless it is a 2 x 2 "table". It has a "family" or holds its "results". Its groups
        come from "summaries" that can be edited, or from "data" that can be fitted again, whose "rows" may be known.
        """
        held = self._held(self._source)
        if self._source == "counts" or (held is not None and held.is_table):
            return {"table"}
        kind = "results" if self.values[panel.FAMILY.name] == "empirical" else "family"
        if self._source == "data" or (held is not None and held.fit is not None):
            return {"measured", "data", "rows", kind}
        if held is not None and held.is_empirical:
            return {"measured", "data", kind}
        return set() if self._source == "own" and held is None else {"measured", "family", "summaries"}

    def programs(self) -> Hashable:
        """Changes when the views need other compiled programs."""
        if (study := attempt(self.study).value) is None:
            return self._source
        groups = (study.is_table or getattr(own, "digest", own.family()) for own in (study.diseased, study.nondiseased))
        assay = study.assay and (study.assay.form, study.assay.acts_on)
        return *groups, study.transform is None, assay, self.values[panel.METHOD.name]
