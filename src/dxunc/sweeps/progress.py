"""A running sweep: the jobs that are left, its progress bar, and the doubts that its chunks raise."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self

from tqdm.auto import tqdm

from dxunc import checks, doubts
from dxunc.grid.axes import Region
from dxunc.results.several import gathered
from dxunc.sweeps import store
from dxunc.sweeps.job import Done, Job, blocks_in
from dxunc.sweeps.outcome import Sweep
from dxunc.text import wording
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option


class Progress:
    """It counts chunks, and keeps one example of each kind of doubt. The `message` is said before the work begins."""

    def __init__(self, whole: Job, show: bool, message: Sequence[Doubt], chunk_points: int | None) -> None:
        self.bar = tqdm(total=whole.request.grid.size, unit=" points", unit_scale=True, disable=not show)
        self.warnings: list[Doubt] = []
        self._whole = whole
        self._message = message
        self._chunk_points = chunk_points
        self._kept = 0
        self._computed = 0
        self._jobs = 0
        self._notes: dict[str, Doubt] = {}
        self._examples: dict[str, tuple[Doubt, int]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.bar.close()

    def begin(self, whole: Job, block: tuple[int, ...], path: Path) -> Job:
        """Go on with a store whose chunks are of this block, and return the job that has it."""
        if wording.in_use() == wording.COMMAND:  # which holds warnings back until it ends
            for doubt in self._message:
                tqdm.write(f"dxunc: warning: {doubt}", file=sys.stderr)
        else:
            doubts.announce(self._message)
        if block != whole.block and self._chunk_points is not None:
            finding = f"The store keeps the chunks of {math.prod(block):,} points with which it was begun."
            self._notes["chunks"] = Doubt("chunks", finding, f"{option('chunk_points')} sets those of a new one.")
        if renamed := store.renamed(path):
            pairs = checks.listing(f"{name} as {other}" for name, other in renamed.items())
            finding = f"The store has {pairs}, so that it can lie on a disk that ignores the case of names."
            self._notes["renamed"] = Doubt("renamed", finding)
        self._whole = dataclasses.replace(whole, block=block)
        return self._whole

    def jobs(
        self, whole: Job, launches: Callable[[tuple[int, ...]], Iterable[Region]], is_done: Callable[[Region], bool]
    ) -> Iterator[Job]:
        """A job for each of the `launches` of a shape. Of one that an earlier run began, a job for each chunk left."""
        assert whole.block is not None
        launch = whole.launch()
        for region in launches(launch):
            blocks = blocks_in(region, whole.block)
            left = [block for block in blocks if not is_done(block)]
            if len(left) == len(blocks):
                yield whole.part(region, launch)
            else:
                self._kept += len(blocks) - len(left)
                self.bar.update(_size(region) - sum(map(_size, left)))
                yield from map(whole.part, left)

    def add(self, done: Done) -> None:
        self._computed += len(blocks_in(done.region, self._whole.block or ()))
        self._jobs += 1
        self.bar.update(_size(done.region))
        for doubt in done.warnings:
            example, count = self._examples.get(doubt.kind, (doubt, 0))
            self._examples[doubt.kind] = example, count + 1
        self._notes = {note.kind: note for note in done.notes} | self._notes

    def outcome(self, path: Path | None) -> Sweep:
        """The finished sweep, with the doubts about the whole of it."""
        requests = self._whole.studies or {None: self._whole.request}
        parts = self._kept + self._jobs
        in_chunks = [
            doubt.prefixed(f"In {count:,} of {parts:,} chunks, such as this one: ") if parts > 1 else doubt
            for doubt, count in self._examples.values()
        ]
        of_numbers = in_chunks + self.warnings
        warnings = gathered({label: one.warnings(of_numbers) for label, one in requests.items()})
        notes = gathered({label: one.notes() for label, one in requests.items()})
        notes = (*(note for note in notes if note.kind not in self._notes), *self._notes.values())
        size = self._whole.request.grid.size
        return Sweep(path, size, self._kept + self._computed, self._computed, (*self._message, *warnings), notes)


def _size(region: Region) -> int:
    return math.prod(cut.stop - cut.start for cut in region)
