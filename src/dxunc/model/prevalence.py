"""A prevalence from outside the study."""

import equinox as eqx

from dxunc.model.assay import U_REMEDY
from dxunc.model.attributes import checked, is_traced, scalar
from dxunc.propagation.autodiff import Real


def _fraction(value: Real) -> Real:
    return scalar("prevalence", value, above=0, below=1, remedy="Give a fraction, such as 0.067 for 6.7 %.")


class Prevalence(eqx.Module):
    """A prevalence from outside the study, with the size `n` of its survey or its standard uncertainty `u`."""

    value: float = eqx.field(converter=_fraction)
    n: float | None = eqx.field(default=None, converter=checked("prevalence n", optional=True, least=2))
    u: float | None = eqx.field(
        default=None, converter=checked("prevalence u", optional=True, least=0, remedy=U_REMEDY)
    )

    def __check_init__(self) -> None:
        if self.n is not None and self.u is not None:
            raise ValueError(f"The prevalence has both n ({self.n}) and u ({self.u}). Give one of them.")
        if self.u is None or is_traced(self.u) or is_traced(self.value):
            return
        most = (self.value * (1 - self.value)) ** 0.5
        if self.u >= most:
            raise ValueError(
                f"prevalence u is {self.u:g}, but a prevalence of {self.value:g} allows less than {most:.3g}. "
                "Give it as a fraction, not in per cent."
            )


def checked_prevalence(value: Real) -> Real:
    """None, a `Prevalence`, or a number that is a fraction."""
    return value if value is None or isinstance(value, Prevalence) else _fraction(value)
