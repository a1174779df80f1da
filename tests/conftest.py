import gc
import os
import tempfile
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
SHARED = Path(__file__).parents[2] / "shared" / "data"


def pytest_configure(config):
    """Compiling takes most of the tests' time, so all their processes share a cache that lasts for this run."""
    gc.set_threshold(50_000)
    # One process may read an entry that another is still writing, and then compiles for itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"


@pytest.fixture
def shared():
    """A real data file, which may not be stored in the project."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the real data file ../shared/data/{name} is absent")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def _compile_events():
    import jax.monitoring

    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: events.append(event) if event.endswith("backend_compile_duration") else None
    )
    return events


@pytest.fixture
def compilations(_compile_events):
    """A list that grows by one with each XLA compilation."""
    _compile_events.clear()
    return _compile_events


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Returns its exit code, stdout and stderr."""
    from dxunc.cli.main import main

    def run(*arguments):
        words = [word for a in arguments for word in (a.split() if isinstance(a, str) else [str(a)])]
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test marked `extreme` goes to far tails or huge assays on purpose, and may be warned of that."""
    expected = "SD from both|outside the observed results|posterior turns back|breaks down|nearly all results"
    for item in items:
        if item.get_closest_marker("extreme"):
            item.add_marker(pytest.mark.filterwarnings(f"ignore:.*({expected}):dxunc.DxuncWarning"))
