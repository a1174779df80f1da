"""What a number that was typed in a box means. Every box reads by these rules, whatever the browser's language.

A point or a comma is the decimal mark. Text that could be read in two ways is refused, with both ways.

>>> read("0,8 %", unit="%"), read("95%", unit=FRACTION), read_list("5,7; 6,5")
(0.8, 0.95, [5.7, 6.5])
"""

import re

FRACTION = "0–1"
"""The unit of a probability, which may also be typed in per cent with its sign."""

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?) ?(.*)", re.ASCII)
_LIKE_THOUSANDS = re.compile(r"([+-]?[1-9]\d{0,2})([.,])(\d{3})")
_LIKE_TWO_ITEMS = re.compile(r"([+-]?[1-9]\d*),([1-9]\d*)")


class Unreadable(ValueError):
    """Its message goes on from "The box holds 5-, which"."""


def hundredth(per_cent: float) -> float:
    """A per cent as a fraction, without the stray last digit that a division can leave."""
    return float(f"{per_cent / 100:.15g}")


def read(text: str, unit: str = "", decimal_mark: str = ".", whole: bool = False) -> float:
    """One number, which may be followed by the box's own `unit`.

    `decimal_mark` is that of the browser's language. The other mark may separate thousands, and so may either in a
    `whole` number.
    """
    parts = _NUMBER.fullmatch(" ".join(text.replace("−", "-").split()))
    if parts is None:
        raise Unreadable(f"is not a number. Type one, such as {'12' if whole else f'1{decimal_mark}5'}.")
    digits, typed_unit = parts.groups()
    is_per_cent = unit == FRACTION and typed_unit == "%"
    if typed_unit not in ("", unit) and not is_per_cent:
        raise Unreadable(f"is more than a number. Type the number alone{f' ({unit})' if unit else ''}.")
    if grouped := _LIKE_THOUSANDS.fullmatch(digits):
        before, mark, after = grouped.groups()
        if whole or mark != decimal_mark:
            as_decimal = "" if whole else f", or {before}{decimal_mark}{after}0 for the decimal"
            raise Unreadable(f"can be read in two ways. Type {before}{after} for thousands{as_decimal}.")
    number = float(digits.replace(",", "."))
    if whole and not number.is_integer():
        raise Unreadable("is not a whole number.")
    return hundredth(number) if is_per_cent else number


def read_list(text: str, unit: str = "", decimal_mark: str = ".") -> list[float]:
    """Numbers that are separated by semicolons, or by a comma and a space."""
    if pair := _LIKE_TWO_ITEMS.fullmatch(text.strip()):
        first, second = pair.groups()
        raise Unreadable(
            f"can be read in two ways. Type {first}.{second} for one number, or {first}; {second} for two."
        )
    try:
        return [read(item, unit, decimal_mark) for item in re.split(r";|,\s", text) if item.strip()]
    except Unreadable as error:
        raise Unreadable(f"{error} Separate several with semicolons.") from None
