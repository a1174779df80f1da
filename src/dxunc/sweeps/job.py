"""One block of a sweep as a job that any process can run."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from dxunc.grid import devices, memory
from dxunc.grid.axes import Region, block_shape
from dxunc.results.estimate import Estimate
from dxunc.results.request import Request
from dxunc.results.result import Result
from dxunc.sweeps import asked, own_code
from dxunc.sweeps.store import StoreLayout
from dxunc.text import wording
from dxunc.text.doubt import Doubt

INDEXABLE = 2**30
"""The most points in one program, which counts them in 32 bits."""


@dataclass(frozen=True)
class Job:
    """A region of a sweep's grid, or all of it. Each region is padded to `block`, so that all share a compilation.

    A sweep of several `studies` has each one's request. Its own has the first axis `study`, and a region
    holds one. `work` is the size of the whole sweep. Where chunks `may_join`, one launch on a GPU takes several.
    """

    request: Request
    fields: Sequence[str]
    dtype: str
    device: str | None
    block: tuple[int, ...] | None
    code: own_code.Code
    interface: wording.Interface
    work: int
    may_join: bool = False
    region: Region = ()
    studies: Mapping[Any, Request] = dataclasses.field(default_factory=dict)

    def part(self, region: Region, block: tuple[int, ...] | None = None) -> Self:
        """The job of one region. The data behind a fitted study stay here."""
        request = list(self.studies.values())[region[0].start] if self.studies else self.request
        grid = dataclasses.replace(request.grid, axes=self.request.grid.part(region).axes)
        if grid.study.fit is not None:
            grid = dataclasses.replace(grid, study=grid.study.replace(fit=None))
        request = dataclasses.replace(request, grid=grid)
        code = asked.code(request) if self.studies else self.code
        block = block or self.block
        return dataclasses.replace(self, request=request, code=code, block=block, region=region, studies={})

    def devices(self) -> devices.Devices:
        """The devices to shard over, or none if there is no choice."""
        if self.device is None and (cpu := devices.for_small_work(self.work)):
            return cpu
        return devices.select(self.device) if self.device or jax.local_device_count() > 1 else ()

    def is_on_cpu(self) -> bool:
        with devices.using(self.devices()):
            return devices.default_is_cpu()

    def launch(self) -> tuple[int, ...]:
        """The shape that one program computes: a block, or off the CPU as many whole blocks as the memory holds."""
        assert self.block is not None
        if not self.may_join or self.is_on_cpu():
            return self.block
        requests = list(self.studies.values()) or [self.request]
        with devices.using(self.devices()):
            most = min(memory.points_in_a_launch(one.grid, len(one.names), one.method, one.fields) for one in requests)
        shape = (1, *requests[0].grid.shape) if self.studies else self.request.grid.shape
        counts = tuple(-(-length // side) for length, side in zip(shape, self.block, strict=True))
        joined = block_shape(counts, min(most, INDEXABLE) // math.prod(self.block))
        return tuple(min(count * side, length) for count, side, length in zip(joined, self.block, shape, strict=True))

    def compute(self) -> Result:
        with wording.speaking(self.interface):
            return asked.compute(self.request, self.dtype, self.devices(), self.block)

    def notes(self, estimates: Mapping[str, Estimate]) -> tuple[Doubt, ...]:
        """The notes that only computed numbers give rise to. All others are asked of the whole grid."""
        with wording.speaking(self.interface):
            return tuple(asked.notes_on_numbers(self.request, estimates))

    def layout(self) -> StoreLayout:
        """The layout of a store of every point."""
        request = self.request
        attributes = request.attributes() | {
            "axes": list(request.grid.axes),
            "fields": sorted(self.fields),
            "dtype": self.dtype,
            **asked.identity(request),
            **({"own_code": json.dumps(self.code)} if self.code else {}),
        }
        if request.grid.given("prevalence") is not None:  # which the releases of versions 1 and 2 would misread
            attributes["format_version"] = 3
        coordinates = {"measure": np.array(request.names), **request.grid.labelled_axes}
        if self.studies:
            coordinates["study"] = np.array(list(map(str, self.studies)))
            each = [request.attributes() for request in self.studies.values()]
            attributes |= {name: f"[{', '.join(about[name] for about in each)}]" for name in ("study", "fixed")}
        variables = dict.fromkeys(self.fields, self.dtype)
        return StoreLayout(attributes, coordinates, variables, list(request.grid.axes), request.grid.coordinates)

    def __reduce__(self) -> tuple[Callable[..., "Job"], tuple[object, ...]]:
        return _received, (vars(self),)


def _received(state: dict[str, object]) -> Job:
    """A job in a worker, which imports the user's modules itself and may have other copies of them."""
    job = object.__new__(Job)
    vars(job).update(state)
    here = asked.code(job.request)
    if own_code.comparable(job.code, here) and (changed := own_code.changed(job.code, here)):
        raise ValueError(
            f"On a worker, {changed[0]} computes something else. Put it in a module of which every worker has "
            "the same copy, and restart them."
        )
    return job


def blocks_in(region: Region, block: tuple[int, ...]) -> list[Region]:
    """The blocks that tile a region, as regions of the whole grid."""
    cuts = (
        [slice(start, min(start + side, cut.stop)) for start in range(cut.start, cut.stop, side)]
        for cut, side in zip(region, block, strict=True)
    )
    return list(itertools.product(*cuts))


class Done(NamedTuple):
    """A finished job: its region, and the doubts about its numbers."""

    region: Region
    warnings: tuple[Doubt, ...] = ()
    notes: tuple[Doubt, ...] = ()
