"""Finishing a store that dxunc 0.3 or earlier began, when three things that a call leaves unnamed meant otherwise.

The method was "published" for families. The assay acted on the groups' "parameters", or for counts on the "value".
And `prevalence` split the sample anew, or took the place of a stated prevalence and kept its uncertainty.
"""

import dataclasses
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from dxunc import checks
from dxunc.grid.axes import Grid
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.setting import Setting, resolve
from dxunc.model.study import Prevalence, Study
from dxunc.model.tables import Tables
from dxunc.results.points import columns_of
from dxunc.results.request import Request
from dxunc.sweeps import store
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_RELEASES = ("0.1.", "0.2.", "0.3.")
Ask = Callable[[Study | Tables, Mapping[str, Any], str | None], Request]
"""Makes the request of a study, its axes and a method."""


class _GridOfThen(Grid):
    """A grid that reads `prevalence` as those releases did."""

    def overrides(self) -> dict[str, Any]:
        overrides = super().overrides()
        if self.study.prevalence is None:
            prevalence = overrides.pop("prevalence")
            overrides["diseased_share"] = prevalence / (prevalence + (1 - prevalence) * _weight_ratio(self.study))
        return overrides

    def setting(self) -> Setting:
        setting = super().setting()
        if self.study.prevalence is None:
            return setting
        stated = resolve(self.study, {}, self.verb, tables=False)
        return replace(setting, prevalence_n=stated.prevalence_n, prevalence_u=stated.prevalence_u)


class _RequestWithoutAssay(Request):
    """Those releases recorded no assay for a study that had one only through its axes."""

    def attributes(self) -> dict[str, Any]:
        grid = dataclasses.replace(self.grid, study=replace(self.grid.study, assay=None))
        return Request.attributes(dataclasses.replace(self, grid=grid))


def _weight_ratio(study: Study) -> float:
    """The odds of the prevalence, over those of the sample's share of diseased patients."""
    return study.mean_weight("diseased") / study.mean_weight("nondiseased")


def _renamed(by_name: Mapping[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if name == old else name: value for name, value in by_name.items()}


def _with_prevalence(grid: Grid) -> Grid:
    """The grid with the store's name for `diseased_share`."""
    along = [column._replace(name="prevalence") if column.name == "diseased_share" else column for column in grid.along]
    fixed, axes = (_renamed(by_name, "diseased_share", "prevalence") for by_name in (grid.fixed, grid.axes))
    return _GridOfThen(grid.verb, grid.study, fixed, axes, grid.families, grid.parameters, tuple(along))


@dataclass
class EarlierStore:
    """Such a store's attributes. `options` gathers the words for what a call left unnamed, and is now read as then."""

    path: Path
    attributes: Mapping[str, Any]
    options: dict[str, None] = field(default_factory=dict)

    @classmethod
    def at(cls, path: Path) -> Self | None:
        attributes = store.attributes(path)
        is_earlier = str(attributes.get("dxunc_version")).startswith(_RELEASES) and "study" in attributes
        return cls(path, attributes) if is_earlier else None

    def request(
        self, ask: Ask, number: int, study: Study | Tables, axes: Mapping[str, Any], method: str | None
    ) -> Request:
        """The request for the store's study of that number. What the call names stays, and the store may refuse it."""
        one = study[0] if isinstance(study, Tables) else study
        if not isinstance(one, Study):
            return ask(study, axes, method)
        records = json.loads(self.attributes["study"])
        record = records[min(number, len(records) - 1)] if isinstance(records, list) else records
        self._check_family(one, record)
        if method is None and one.method is None and self.attributes["method"] == "published":
            method = "published"
            self.options[option("method", method)] = None
        axes = {name: value for name, value in axes.items() if value is not None}
        columns = columns_of(axes["points"]) if "points" in axes else {}
        names = [*axes, *columns]
        reading = record.get("assay", {}).get("acts_on", one.kind.published_reading)
        if isinstance(study, Study):
            study = self._with_reading(study, reading, method, names)
        if "prevalence" in names and one.prevalence is None and "diseased_share" not in names:
            self.options[f"{option('diseased_share')} in place of {option('prevalence')}"] = None
            axes = _renamed(axes, "prevalence", "diseased_share")
            if columns:
                axes["points"] = _renamed(columns, "prevalence", "diseased_share")
        elif "prevalence" in names and isinstance(one.prevalence, Prevalence):
            self.options[f"the uncertainty of the study's prevalence on {option('prevalence')} too"] = None
        request = ask(study, axes, method)
        resplit = "diseased_share" in names and one.prevalence is None and _weight_ratio(one) == 1
        if ("prevalence" in names) != resplit:
            request = dataclasses.replace(request, grid=_with_prevalence(request.grid))
        if "assay" not in record and request.grid.study.assay == Assay(acts_on=reading):
            return _RequestWithoutAssay(**vars(request))
        return request

    def _with_reading(self, study: Study, reading: str, method: str | None, names: list[str]) -> Study:
        """The study with the store's reading of its assay, unless it names one."""
        assay = study.under(method, names).assay
        if assay is None or assay.acts_on == reading or (study.assay is not None and study.assay.acts_on is not None):
            return study
        self.options[option("acts_on", reading)] = None
        return replace(study, assay=replace(assay, acts_on=reading))

    def _check_family(self, study: Study, record: Mapping[str, Any]) -> None:
        """Results were fitted before the sweep saw them, so only the caller can ask for the family of then."""
        if study.is_empirical and record["diseased"]["family"] == record["nondiseased"]["family"] == "normal":
            raise ValueError(
                f"{self._begun()} with normal groups, and this study's results are counted. To finish it as it was "
                f"begun, give {option('family', 'normal')}. {store.ELSEWHERE}"
            )

    def _begun(self) -> str:
        return f"{self.path} was begun by dxunc {self.attributes['dxunc_version']}"

    def message(self) -> list[Doubt]:
        """What to say before the work goes on, if the call would mean something else for a new store."""
        if not self.options:
            return []
        finding = f"{self._begun()}, whose defaults differ from today's, and is finished as it was begun."
        advice = f"That is with {checks.listing(self.options)}. For today's defaults, choose another output."
        return [Doubt("earlier_store", finding, advice)]
