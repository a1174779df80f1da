"""The module names that pickles of earlier releases hold, and the modules that have their contents now."""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "analyses.estimate": "results.estimate",
    "analyses.gaps": "verbs.gaps",
    "analyses.request": "results.request",
    "analyses.result": "results.result",
    "analyses.verbs": "verbs.calls",
    "comparison.area": "comparison.auc_difference",
    "comparison.at_thresholds": "comparison.released_pickles",
    "comparison.comparing": "comparison.released_pickles",
    "comparison.inference": "comparison.p_values",
    "comparison.scores": "comparison.released_pickles",
    "files.data": "reading.read_groups",
    "files.reader": "reading.reader",
    "files.study_file": "storage.study_file",
    "fitting.data.origin": "reading.origin",
    "fitting.data.results": "reading.results",
    "fitting.data.table": "reading.table",
    "fitting.sample": "reading.groups",
    "fitting.study": "fitting.fit",
    "lab.columns": "lab.data_arguments",
}
_FORMER_PACKAGES = ("analyses", "files", "fitting.data")


class _Finder:
    """Imports a former module as one that looks each of its names up in the present one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "dxunc" or inner not in (*_MOVED, *_FORMER_PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=inner in _FORMER_PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if present := _MOVED.get(module.__name__.removeprefix("dxunc.")):
            vars(module)["__getattr__"] = partial(getattr, importlib.import_module(f"dxunc.{present}"))


def install() -> None:
    """Let Python find the former modules. It asks this finder last, and only they are answered for."""
    sys.meta_path.append(_Finder())
