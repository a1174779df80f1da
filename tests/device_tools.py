"""Running dxunc as it runs beside a GPU, and recording its launches and its copies back to the host."""

import contextlib

import jax

from dxunc.grid import devices, free_memory, kernel


class Log:
    """Launches and copies are those of the GPU. Each launch leaves `stored` bytes there as its outputs."""

    def __init__(self):
        self.stored, self.copied, self.kernels = [], [], set()

    @property
    def launches(self):
        return len(self.stored)

    @property
    def copies(self):
        return len(self.copied)

    def lower_for_cuda(self):
        """The text of each program that ran. None goes back to Python or to a CPU's library, or multiplies in TF32."""
        assert self.kernels
        texts = []
        for one, x64 in self.kernels:
            with kernel.own_settings(x64):
                texts.append(one.as_written.trace(*one.inputs).lower(lowering_platforms=("cuda",)).as_text())
        for line in "".join(texts).splitlines():
            assert "callback" not in line
            assert "custom_call" not in line
            assert not ("dot_general" in line and "xf32>" in line) or "HIGHEST" in line, line
        return texts


def size(tree):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))


@contextlib.contextmanager
def off_cpu(monkeypatch, small_work=0, free=None):
    """Let JAX's default device pass for a GPU with so many bytes `free`. Up to `small_work` points stay on the CPU."""
    log, launch, get = Log(), kernel.Runner.__call__, jax.device_get

    def counted_launch(self, task, *arguments):
        outputs = launch(self, task, *arguments)
        if self.cpu is None:
            log.stored.append(size(outputs))
            log.kernels.add((self._kernel(task, arguments)[0], self.dtype == "float64"))
        return outputs

    def counted_get(tree):
        log.copied.append(size(tree))
        return get(tree)

    with monkeypatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr(devices, "SMALL_WORK", small_work)
        patch.setattr(free_memory, "on_device", lambda: free)
        patch.setattr(kernel.Runner, "__call__", counted_launch)
        patch.setattr(jax, "device_get", counted_get)
        jax.config.update("jax_disable_most_optimizations", True)  # these programs are slow to compile for a CPU
        try:
            yield log
        finally:
            jax.config.update("jax_disable_most_optimizations", False)
