"""Commands for the user to paste, quoted for the shell of their system: PowerShell on Windows, and otherwise POSIX."""

import re
import shlex
import sys
from collections.abc import Iterable

POSIX = "a POSIX shell, such as bash or zsh"
POWERSHELL = "PowerShell 7"

_PLAIN = {POSIX: r"[\w.,:%+=/-]+", POWERSHELL: r"(--)?\w[\w.:%+=/-]*|-[a-z]"}
_POWERSHELL_QUOTES = "(['‘’‚‛])"  # each of these ends a quoted word, unless it is doubled


def shell() -> str:
    """The name of the shell that commands are printed for. It reads well after "for"."""
    return POWERSHELL if sys.platform == "win32" else POSIX


def quoted(word: str) -> str:
    """The word as the shell must get it, to pass it on unchanged."""
    if re.fullmatch(_PLAIN[shell()], word):
        return word
    if shell() == POWERSHELL:
        return "'" + re.sub(_POWERSHELL_QUOTES, r"\1\1", word) + "'"
    return shlex.quote(word)


def command_line(words: Iterable[str]) -> str:
    """The line that runs dxunc with these words. Whoever prints it also says that it is for `shell()`."""
    return " ".join(["dxunc", *map(quoted, words)])
