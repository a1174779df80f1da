"""The columns that a result can give: the seven fields, the forms derived from them, and Monte Carlo's own."""

from collections.abc import Collection, Iterable, Sequence

from dxunc import checks

FIELDS: tuple[str, ...] = ("value", "u_sampling", "u_measurement", "u_combined", "dof", "lower", "upper")
DERIVED = {
    "relative_sampling": ("value", "u_sampling"),
    "relative_measurement": ("value", "u_measurement"),
    "relative_combined": ("value", "u_combined"),
    "coverage_factor": ("dof",),
    "expanded": ("u_combined", "dof"),
    "relative_expanded": ("value", "u_combined", "dof"),
    "width": ("lower", "upper"),
    "clipped": ("u_combined", "lower", "upper"),
}
"""Each derived form, and the fields from which a first-order method derives it."""

SIMULATED = ("error_u_combined", "error_lower", "error_upper", "invalid_draws")


def check_fields(fields: Iterable[str], method: str) -> list[str]:
    """The chosen ones of a method's columns."""
    return chosen_columns(fields, (*FIELDS, *DERIVED, *(SIMULATED if method == "montecarlo" else ())))


def chosen_columns(fields: Iterable[str], valid: Collection[str]) -> list[str]:
    """The named columns, once each."""
    chosen = list(fields) if isinstance(fields, Iterable) and not isinstance(fields, str) else [fields]
    if not chosen:
        raise ValueError(f"fields is empty. Choose from: {', '.join(valid)}.")
    return list(dict.fromkeys(checks.choice("field", name, valid) for name in chosen))


def fields_behind(columns: Sequence[str], method: str) -> tuple[str, ...]:
    """The fields that these columns need."""
    needed = {field for name in columns for field in DERIVED.get(name, [name])}
    if method == "montecarlo" and {*columns} & {"coverage_factor", "expanded", "relative_expanded"}:
        needed |= {"u_combined", "lower", "upper"}
    return tuple(field for field in FIELDS if field in needed)
