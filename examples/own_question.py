"""A new question: how many people must be tested to find one case, and what does that case cost?"""

from dataclasses import dataclass

import dxunc as dx
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import column, estimate_columns
from dxunc.results.several import over_studies

TESTED = dx.Measure(lambda p: 1 / p.tp, name="tested", bounds=(1, None))


@dataclass(frozen=True, repr=False)
class NumberToTest(BaseResult):
    axes: dict
    warnings: tuple
    notes: tuple
    tested: dx.Estimate
    price: float

    def contents(self) -> Contents:
        cost = column(self.price * self.tested.value, lambda number, digits: f"{number:,.0f}")
        names = ["value", "u_combined", "lower", "upper", "cost"]
        row = {**estimate_columns(self.tested), "cost": cost}
        return Contents("People tested for each case found", [], {"tested": row}, names, names, key=None)


@over_studies
def number_to_test(study: dx.Study, price: float, **axes: object) -> NumberToTest:
    result = dx.accuracy(study, measures=TESTED, method="calibrated", **axes)
    return NumberToTest(result.axes, result.warnings, result.notes, result["tested"], price)


if __name__ == "__main__":
    print(number_to_test(dx.examples.fpg, price=12, threshold=[110, 126], prior=[0.02, 0.1]))
