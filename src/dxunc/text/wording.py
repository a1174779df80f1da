"""Naming an option in the terms of the interface in use: an argument, a flag, or a control's label.

A message is written once, with `option` wherever it names one. Python's terms are the default; the command and the
explorer do their work inside `speaking`. Call `option` when the message is made, never at import.

>>> option("acts_on", "value")
'acts_on="value"'
>>> with speaking(COMMAND):
...     option("acts_on", "value")
'--acts-on value'
"""

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from dxunc import checks
from dxunc.text.shell import quoted


@dataclass(frozen=True)
class Interface:
    """Whom a message is for. A page has `labels`, those of its controls by option name."""

    kind: Literal["python", "command", "page"]
    labels: Mapping[str, str] = field(default_factory=dict)


PYTHON = Interface("python")
COMMAND = Interface("command")
_IN_USE = ContextVar("interface", default=PYTHON)


def in_use() -> Interface:
    return _IN_USE.get()


def speaking(interface: Interface) -> AbstractContextManager[object]:
    """Word the messages made in this block for the interface. A new thread or process starts with Python's terms."""
    return checks.holding(_IN_USE, interface)


def phrase(*, python: str, command: str, page: str) -> str:
    """Words that differ between the interfaces by more than an option's name."""
    return {"python": python, "command": command, "page": page}[in_use().kind]


def flag_of(name: str) -> str:
    """The command's flag for the option with this Python name."""
    return "--" + name.replace("_", "-")


def text_of(value: object) -> str:
    """A value as it is typed, with all its digits."""
    if isinstance(value, tuple):
        return ":".join(map(text_of, value))
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value)


def option(name: str, value: object = None, *, python: str | None = None, flag: str | None = None) -> str:
    """The option with this Python name, and its value if one is given. It reads well after "give" or "use".

    `python` and `flag` replace the whole text where it does not follow from the name, as in
    `option("relative", False, flag="--absolute")`.
    """
    interface = in_use()
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    if interface.kind == "python":
        literal = f'"{text}"' if isinstance(value, str) and not {'"', "\\"} & set(text) else repr(value)
        return python or (name if value is None else f"{name}={literal if isinstance(value, str) else text}")
    if interface.kind == "command":
        if flag or value is None or value is True:
            return flag or flag_of(name)
        looks_like_a_flag = re.match(r"-[^\d.]", text)
        return flag_of(name) + ("=" if looks_like_a_flag else " ") + quoted(text)
    label = f"“{interface.labels.get(name, name.replace('_', ' '))}”"
    if isinstance(value, bool):
        return f"{label} switched {'on' if value else 'off'}"
    return label if value is None else f"“{interface.labels.get(f'{name}={text}', text)}” under {label}"
