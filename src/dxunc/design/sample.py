"""The answer to how large a sample it takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dxunc.design.listed import Line, Listed, amount_line, chance_line, size_line
from dxunc.design.passing import Power
from dxunc.design.points import Numbers
from dxunc.results.base import Contents
from dxunc.results.columns import column

_FURTHER_SIZES = {
    "consecutive_n": "Total n of consecutive patients, at the prevalence",
    "clusters": "Clusters that hold them",
    "tested": "Patients to test",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SampleSize(Listed):
    """The total `n` in the study's proportions, and the two groups' sizes, which add up to it.

    They are None if no sample is enough, or on a grid NaN. Expected rates with no prevalence give only the group that
    matters. `threshold`, `se` and `sp` are what the size rests on.

    Attributes:
        achieved: What the size gives, in the target's terms.
        floor: The best that any size gives.
        consecutive_n: With a prevalence from outside or a `prior`, the total of patients who are taken as they come.
        clusters: Under a sampling design the sizes count results with a label. So many clusters would hold them.
        tested: The results, and those that would not be verified.
        enrol: For a power, or with a dropout, the patients to enrol.
        planned: For a power, the whole answer of `dx.design.power` at this size.
    """

    question = "design size"

    attainable: Numbers
    n: Numbers
    diseased_n: Numbers = None
    nondiseased_n: Numbers = None
    achieved: Numbers
    floor: Numbers
    threshold: Numbers = None
    se: Numbers = None
    sp: Numbers = None
    consecutive_n: Numbers = None
    clusters: Numbers = None
    tested: Numbers = None
    enrol: Numbers = None
    planned: Power | None = None

    @property
    def power(self) -> Numbers:
        return None if self.planned is None else self.planned.power

    @property
    def assurance(self) -> Numbers:
        return None if self.planned is None else self.planned.assurance

    @property
    def needed(self) -> Mapping[str, Numbers]:
        return {} if self.planned is None else self.planned.needed

    def _total_words(self) -> str:
        if self.tested is not None:
            return "Total n of verified patients"
        if self.clusters is not None:
            return "Total n of results"
        return "Total n" if self.consecutive_n is None else "Total n, in the study's proportions"

    def _lines(self) -> dict[str, Line]:
        sizes = {"n": self._total_words(), "diseased_n": "Diseased", "nondiseased_n": "Nondiseased"}
        if (self.diseased_n is None) != (self.nondiseased_n is None):  # only one group is planned
            del sizes["diseased_n" if self.diseased_n is None else "nondiseased_n"]
        sizes |= {name: words for name, words in _FURTHER_SIZES.items() if getattr(self, name) is not None}
        lines = {"attainable": ("Attainable", column(self.attainable))}
        lines |= {name: size_line(words, getattr(self, name)) for name, words in sizes.items()}
        if self.planned is not None:
            # The target is the axis `power`, so what is reached has another name.
            lines |= {
                "achieved" if name == "power" else name: line for name, line in self.planned.chance_lines().items()
            }
            return lines | {"floor": chance_line("Power of an unlimited sample", self.floor)}
        if self.enrol is not None:
            lines["enrol"] = size_line("Patients to enrol, with the dropout", self.enrol)
        lines["achieved"] = amount_line("Achieved", self.achieved)
        return lines | {"floor": amount_line("Floor, with an unlimited sample", self.floor)}

    def contents(self) -> Contents:
        """A frame also has the threshold and the rates, which a table has in its caption."""
        contents = super().contents()
        basis = {"threshold": self.threshold, "Se": self.se, "Sp": self.sp}
        further = {name: amount_line(name, number)[1] for name, number in basis.items() if number is not None}
        row = {**contents.rows[""], **{name: numbers for name, numbers in further.items() if name not in self.axes}}
        # Those that only some studies have come last.
        exported = sorted(row, key=lambda name: name in (*_FURTHER_SIZES, *basis))
        return replace(contents, rows={"": row}, exported=exported)
