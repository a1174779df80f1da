"""One block of a sweep as a job that any process can run."""

import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from dxunc import doubts
from dxunc.grid import devices
from dxunc.grid.axes import Region
from dxunc.results.estimate import Estimate
from dxunc.results.request import Request
from dxunc.results.result import Result
from dxunc.sweeps import own_code
from dxunc.sweeps.store import Layout
from dxunc.text import wording
from dxunc.text.doubt import Doubt
from dxunc.verbs.calls import compute


@dataclass(frozen=True)
class Job:
    """A region of a sweep's grid, or all of it. Each region is padded to `block`, so that all share a compilation.

    A sweep of several `studies` has each one's request. Its own has the first axis `study`, and a region
    holds one.
    """

    request: Request
    fields: Sequence[str]
    dtype: str
    device: str | None
    block: tuple[int, ...] | None
    code: own_code.Code
    interface: wording.Interface
    region: Region = ()
    studies: Mapping[Any, Request] = dataclasses.field(default_factory=dict)

    def part(self, region: Region) -> Self:
        """The job of one region. The data behind a fitted study stay here."""
        grid = self.request.grid.part(region)
        if self.studies:
            grid = dataclasses.replace(list(self.studies.values())[region[0].start].grid, axes=grid.axes)
        if grid.study.fit is not None:
            grid = dataclasses.replace(grid, study=grid.study.replace(fit=None))
        request = dataclasses.replace(self.request, grid=grid)
        code = own_code.identify(request) if self.studies else self.code
        return dataclasses.replace(self, request=request, code=code, region=region, studies={})

    def devices(self) -> devices.Devices:
        """The devices to shard over, or none if there is no choice."""
        return devices.select(self.device) if self.device or jax.local_device_count() > 1 else ()

    def compute(self) -> Result:
        with wording.speaking(self.interface):
            return compute(self.request, self.dtype, self.devices(), self.block)

    def notes(self, estimates: Mapping[str, Estimate]) -> tuple[Doubt, ...]:
        """The notes that only computed numbers give rise to. All others are asked of the whole grid."""
        with wording.speaking(self.interface):
            ask = partial(doubts.published_interval, self.request.grid, self.request.method)
            return tuple(set(ask(estimates)) - set(ask({})))

    def layout(self) -> Layout:
        """The layout of a store of every point."""
        request = self.request
        attributes = request.attributes() | {
            "axes": list(request.grid.axes),
            "fields": sorted(self.fields),
            "dtype": self.dtype,
            "measure_digests": own_code.measure_digests(request.selection),
            **({"own_code": json.dumps(self.code)} if self.code else {}),
        }
        coordinates = {"measure": np.array(request.names), **request.grid.labelled_axes}
        if self.studies:
            coordinates["study"] = np.array(list(map(str, self.studies)))
            each = [own.attributes() for own in self.studies.values()]
            attributes |= {name: f"[{', '.join(own[name] for own in each)}]" for name in ("study", "fixed")}
        variables = dict.fromkeys(self.fields, self.dtype)
        return Layout(attributes, coordinates, variables, list(request.grid.axes), request.grid.coordinates)

    def __reduce__(self) -> tuple[Callable[..., "Job"], tuple[object, ...]]:
        return _received, (vars(self),)


def _received(state: dict[str, object]) -> Job:
    """A job in a worker, which imports the user's modules itself and may have other copies of them."""
    job = object.__new__(Job)
    vars(job).update(state)
    here = own_code.identify(job.request)
    if own_code.comparable(job.code, here) and (changed := own_code.changed(job.code, here)):
        raise ValueError(
            f"On a worker, {changed[0]} computes something else. Put it in a module of which every worker has "
            "the same copy, and restart them."
        )
    return job


class Done(NamedTuple):
    """A finished job: its region, and the doubts about its numbers."""

    region: Region
    found: tuple[Doubt, ...] = ()
    notes: tuple[Doubt, ...] = ()
