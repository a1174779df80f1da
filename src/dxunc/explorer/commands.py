"""The commands that give what a view shows."""

from collections.abc import Mapping
from typing import Any

from dxunc.catalogue.flags import words_of
from dxunc.text.stop import accepted_kinds

Command = list[str]
"""The words after `dxunc`."""


def command(words: str, flags: Mapping[str, Any]) -> Command:
    """The command with these flags, which also accepts the stops that the page has accepted for the view."""
    return words_of(words, {**flags, "accept": sorted({*flags.get("accept", ()), *accepted_kinds()})})
