"""The study that the "Study" list names, with the side panel laid over it. Every tab starts from this."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from dxunc import examples
from dxunc.catalogue.flags import Flags, study_flags
from dxunc.design.asking import DRAWS
from dxunc.design.choice import choose
from dxunc.explorer import answers, commands, panel, panel_values, patient_table
from dxunc.explorer.controls import Control, Incomplete
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt
from dxunc.fitting.refit import with_families
from dxunc.model.kinds import Counted, Families, Kind, TwoByTwo
from dxunc.model.study import Study
from dxunc.model.tables import from_counts
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import accepting

T = TypeVar("T")
_TRAITS: dict[type[Kind], set[str]] = {
    Families: {"measured", "summaries"},
    Counted: {"measured", "data"},
    TwoByTwo: {"table"},
}


def no_position(verb: str) -> Doubt:
    """What to ask of a user who has given no threshold, or no result."""
    if verb == "posterior":
        return Doubt.of(f"Type {panel.RESULT} in the side panel.")
    return Doubt(
        "threshold",
        f"Type a {panel.THRESHOLD} in the side panel, such as the one in use or in a guideline.",
        mend=Mend("Or choose it from the data", {"threshold_from": "best"}),
    )


def _choice_holds(saved: Study, study: Study, rule: str) -> bool:
    """Whether the threshold that a saved study had chosen still answers to the side panel, which gives `study`."""
    if saved.chosen is None or (rule, study.direction) != (saved.chosen.rule, saved.direction):
        return False
    is_repeatable = bool(rule)  # a choice by a user's own function has no rule in words
    return not is_repeatable or panel_values.prior_values(study) == panel_values.prior_values(saved)


@dataclass(frozen=True)
class Start:
    """What the command line asked for."""

    study: Study
    example: str | None = None
    level: float = 0.95
    method: str = "calibrated"
    digits: int | None = None
    seed: int | None = None
    draws: int | None = None
    x: float | None = None


class StudySource(Form):
    """`saved` is the study from the command line or from a study file."""

    def __init__(self, start: Start, saved: Study | None) -> None:
        super().__init__()
        self.start = start
        self._saved = saved

    def __getitem__(self, control: Control[T]) -> T:
        is_hidden = control.only_for is not None and control.only_for not in self.traits()
        return control.check(control.default, self) if is_hidden else super().__getitem__(control)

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
        if held is None or "summaries" in self.traits():
            return panel_values.with_groups(self, held)
        if (family := self[panel.FAMILY]) == panel_values.family_value(held):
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

    def study(self) -> Study:
        """All that the side panel says. A threshold is searched for again only when the study or the rule changes."""
        study = self.as_typed()
        if self[panel.THRESHOLD_FROM] == "typed":
            return study
        rule = self[panel.RULE]
        saved = self.base()
        if _choice_holds(saved, study, rule):
            return study.replace(threshold=saved.threshold, chosen=saved.chosen)
        if not rule:
            raise Incomplete(f"Type a rule under {panel.RULE} in the side panel.")
        options: dict[str, Any] = {"level": self.need(panel.LEVEL), "method": self[panel.METHOD]}
        return self.remember("chosen", (study, rule, repr(options)), lambda: choose(study, rule, **options))

    def position(self, verb: str, needed: bool = True) -> dict[str, Any]:
        """The threshold or the patient's result, by the verb's name for it. An empty result is the threshold.

        A threshold that was chosen stands as None, since a call that names a number gets no correction for the choice.
        """
        if "measured" not in self.traits():
            return {} if verb == "accuracy" else {"x": 1.0}
        if verb == "posterior" and self[panel.RESULT] is not None:
            return {"x": self[panel.RESULT]}
        study = self.study()
        if study.threshold is None:
            if needed:
                raise Incomplete(no_position(verb))
            return {}
        if verb == "posterior":
            return {"x": study.threshold}
        return {"threshold": None if study.chosen else study.threshold}

    def u_m_taken_at(self) -> dict[str, Any]:
        """Where an area under the curve takes the assay's error, if that acts on the families' parameters."""
        is_needed = self.as_typed().acts_on(self[panel.METHOD]) == "parameters"
        return {"at": self.study().threshold} if is_needed else {}

    def options(self) -> dict[str, Any]:
        """The level and method, as every analysis takes them."""
        options: dict[str, Any] = {"level": self.need(panel.LEVEL), "method": self[panel.METHOD]}
        if options["method"] == "montecarlo":
            if options["level"] > 0.999 and self.start.draws is None:
                raise ValueError(f"Monte Carlo takes an {panel.LEVEL} of at most 0.999 here. Lower it.")
            draws = self.start.draws or (DRAWS if options["level"] < 0.99 else 12 * DRAWS)
            options |= {"seed": self.start.seed or 0, "draws": draws}
        return options

    def digits(self) -> int | None:
        return None if (digits := self[panel.DIGITS]) is None else int(digits)

    def command(
        self, words: str, flags: Flags, swept: Collection[str] = (), study: Study | None = None
    ) -> commands.Command:
        """The command with the side panel's study, or another, and further flags. It varies the axes `swept`."""
        study = study or self.study()
        of_study = study_flags(study, swept, self[panel.METHOD])
        if study.chosen and "threshold" in flags and "study" not in of_study:  # a study file knows of the choice
            flags = flags | {"threshold": study.chosen.rule}
        if flags.get("risk") is not None:
            flags = flags | {"risk": None, "set": f"risk={flags['risk']}"}
        return commands.command(words, of_study | flags)

    def traits(self) -> set[str]:
        """What kind of study this is, even while it is incomplete. Controls that do not apply to it are hidden.

        Its results are "measured" unless it is a 2 x 2 "table". It has a "family" or holds its "results". Its groups
        come from "summaries" that can be edited, or from "data" that can be fitted again, whose "rows" may be known.
        The panel may give an "imprecision", and read that as "each" result's own or as "shared".
        """
        held = self._held(self.source)
        if self.source == "own" and held is None:
            return set()
        if self.source == "data" or (held is not None and held.fit is not None):
            traits = {"measured", "data", "rows"}
        else:
            typed = TwoByTwo if self.source == "counts" else Families
            traits = set(_TRAITS[typed if held is None else type(held.kind)])
        if "measured" not in traits:
            return traits
        family, acts_on, method = self.texts(panel.FAMILY, panel.ACTS_ON, panel.METHOD)
        traits.add("results" if "data" in traits and family == "empirical" else "family")
        if self.values[panel.CV.name] is not None or self.values[panel.B0.name] is not None:
            is_shared = acts_on != "each" if acts_on else method == "published" and "family" in traits
            traits |= {"imprecision", "shared" if is_shared else "each"}
        return traits

    def programs(self) -> Hashable:
        """Changes when the views need other compiled programs."""
        if (study := attempt(self.as_typed).value) is None:
            return self.source
        families = [group.family() for group in study.kind.families.values()]
        results = [group.digest for group in study.kind.measured.values()]
        assay = study.assay and (study.assay.form, study.assay.acts_on)
        return *families, *results, study.transform is None, assay, self.values[panel.METHOD.name]
