"""The stops that the user has answered with "take the data as they are". Each answer holds for those data only.

An answer is the fingerprint of the data that raised the stop, and its kind. The button carries both, so even a click
that comes late, after other data have taken their place, accepts nothing about the new ones.
"""

import hashlib
from collections.abc import Hashable

from dxunc.explorer.controls import Items, Value
from dxunc.explorer.form import Form
from dxunc.explorer.messages import attempt

ANSWERS = Items("accepted", "Accept")
"""Never drawn. Only the buttons of a stop, and of the note that it leaves, set it."""

_MOST = 20


def _prefix(data: Hashable) -> str:
    return hashlib.sha256(ascii(data).encode()).hexdigest()[:12] + ":"


def _answers(form: Form) -> list[str]:
    return attempt(lambda: ANSWERS.items(form)).value or []


def accepted(form: Form, data: Hashable) -> list[str]:
    """The kinds that were accepted for these data."""
    prefix = _prefix(data)
    return [answer.removeprefix(prefix) for answer in _answers(form) if answer.startswith(prefix)]


def ever_accepted(form: Form) -> list[str]:
    """The kinds that were accepted for any data. That is enough to list a table's columns, which is no result."""
    return [answer.partition(":")[2] for answer in _answers(form)]


def to_accept(form: Form, data: Hashable, kind: str) -> dict[str, Value]:
    """The change that accepts one more kind for these data."""
    return {ANSWERS.name: "; ".join([*_answers(form), _prefix(data) + kind][-_MOST:])}


def to_withdraw(form: Form, data: Hashable) -> dict[str, Value]:
    """The change that has these data's stops asked again."""
    return {ANSWERS.name: "; ".join(answer for answer in _answers(form) if not answer.startswith(_prefix(data)))}
