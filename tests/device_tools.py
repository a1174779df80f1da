"""Running dxunc as it runs on a GPU, and recording its launches and its copies back to the host."""

import contextlib

import jax

from dxunc.grid import devices, kernel


class Log:
    def __init__(self):
        self.launches, self.copies, self._kernels = 0, 0, set()

    def lower_for_cuda(self):
        """Lower each program that ran, and check that none goes back to Python or to a CPU's library."""
        assert self._kernels
        for own, x64 in self._kernels:
            with kernel.own_settings(x64):
                text = own.as_written.trace(*own.inputs).lower(lowering_platforms=("cuda",)).as_text()
            assert "callback" not in text
            assert "custom_call" not in text


@contextlib.contextmanager
def off_cpu(monkeypatch):
    """Switch the CPU's special ways off. Any way back to the host but `Runner.fetch` fails the test."""
    log, launch, fetch, waiting = Log(), kernel.Runner.__call__, kernel.Runner.fetch, {}

    def counted_launch(self, task, *arguments):
        log.launches += 1
        log._kernels.add((self._kernel(task, arguments)[0], self.dtype == "float64"))
        outputs = launch(self, task, *arguments)
        waiting[log.launches] = jax.tree.leaves(outputs)
        used(arguments)
        return outputs

    def counted_fetch(self, tree):
        log.copies += 1
        used(tree)
        return fetch(self, tree)

    def used(tree):
        ids = set(map(id, jax.tree.leaves(tree)))
        for number in [number for number, leaves in waiting.items() if ids & set(map(id, leaves))]:
            del waiting[number]

    with monkeypatch.context() as patch:
        patch.setattr(devices, "default_is_cpu", lambda: False)
        patch.setattr(kernel.Runner, "__call__", counted_launch)
        patch.setattr(kernel.Runner, "fetch", counted_fetch)
        jax.config.update("jax_disable_most_optimizations", True)  # these programs are slow to compile for a CPU
        try:
            yield log
        finally:
            jax.config.update("jax_disable_most_optimizations", False)
    assert not waiting, "some outputs were neither fetched nor passed to another program"
