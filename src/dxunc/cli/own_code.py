"""A user's measure or family from a file, as in `--measure mine.py:utility`. Only a typed flag leads here."""

import functools
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from dxunc import checks


def is_in_a_file(text: str) -> bool:
    return text.lower().endswith(".py") or ".py:" in text.lower()


@functools.cache
def _module(path: Path, source: bytes) -> ModuleType:
    """The file, run once however many flags name it. Its contents pickle by value, as workers lack the file."""
    import cloudpickle

    module = ModuleType("dxunc_own_" + path.stem.replace(".", "_"))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise ValueError(f"{path.name} failed{where}: {type(error).__name__}: {error}. Mend the file.") from None
    cloudpickle.register_pickle_by_value(module)
    return module


def load(flag: str, text: str) -> Any:
    """What FILE.py:NAME names."""
    file, _, name = text.rpartition(":") if not text.lower().endswith(".py") else (text, "", "")
    if not Path(file).is_file():
        raise ValueError(f"{flag} is {text!r}, but there is no file {file}. Check its name and folder.")
    module = _module(Path(file).resolve(), Path(file).read_bytes())
    if not callable(loaded := getattr(module, name, None)):
        defined = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        raise ValueError(f"{flag} is {text!r}. Give {file}:NAME, with one of its names: {checks.listing(defined, 20)}.")
    return loaded
