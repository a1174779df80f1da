"""The rounding step is found from the ties, whatever odd results or change of unit there were."""

import numpy as np
import pytest

from dxunc.model.rounding_step import rounding_step

RNG = np.random.default_rng(0)
HBA1C, GLUCOSE = RNG.normal(6, 0.6, 400).round(1), RNG.lognormal(4.65, 0.15, 400).round()
CASES = {
    "plain": (HBA1C, 0.1),
    "one odd result": (np.r_[HBA1C, 5.253], 0.1),
    "one odd result, twice": (np.r_[HBA1C, 5.25, 5.25], 0.1),
    "one in twenty odd": (np.r_[HBA1C, RNG.normal(6, 0.6, 20).round(3)], 0.1),
    "one odd among few": ([5.1, 5.4, 5.5, 5.9, 6.2, 6.3, 7.0, 7.4, 5.253], 0.1),
    "half of them finer": (np.r_[HBA1C, RNG.normal(6, 0.6, 400).round(2)], 0.01),
    "single precision": (HBA1C.astype(np.float32), 0.1),
    "fives": (5 * (GLUCOSE / 5).round(), 5),
    "a liking for tens": (np.r_[10 * (GLUCOSE / 10).round(), 2 * (GLUCOSE / 2).round()], 2),
    "converted": (GLUCOSE / 18.016, 1 / 18.016),
    "converted and rounded again": ((GLUCOSE / 18.016).round(2), 1 / 18.016),
    "converted with an offset": (((HBA1C - 2.15) * 10.929).round(1), 1.0929),
    "a heap of zeros": (np.r_[np.zeros(2000), RNG.random(30).round(3)], 0.001),
    "no ties": ([90, 105, 120], 1),
    "not rounded": (RNG.normal(size=400), 0),
    "logs of rounded results": (np.log(GLUCOSE), 0),
    "one value": ([0.0, 0.0], 0),
}


@pytest.mark.parametrize(("values", "step"), CASES.values(), ids=CASES)
def test_the_step(values, step):
    assert rounding_step(values) == pytest.approx(step, rel=2e-3)
    assert rounding_step(*np.unique(values, return_counts=True)) == rounding_step(values)
