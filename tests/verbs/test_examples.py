"""The examples of measures with uncertain parameters give the numbers of other tools."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import dxunc as dx


def _run(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


@pytest.mark.slow
def test_an_imperfect_reference_as_staquet_corrects_for_it():
    names = _run("imperfect_reference")
    measures = [names["true_se"], names["true_sp"]]
    exact = dx.accuracy(names["table"], measures=measures, reference_se=0.85, reference_sp=0.9).to_frame()
    np.testing.assert_allclose(exact[["value", "u_combined"]], [[0.954444, 0.065793], [0.799028, 0.021453]], atol=1e-6)
    assert float(names["result"]["true_se"].u_combined) == pytest.approx(0.1077, abs=5e-5)


@pytest.mark.slow
def test_a_true_prevalence_beside_lang_and_reiczigels_interval():
    """Theirs is a Wald interval about adjusted counts and ours a score interval, so the limits are only close."""
    prevalence = _run("true_prevalence")["result"]["true_prevalence"]
    assert float(prevalence.value) == pytest.approx(0.718572, abs=1e-6)
    np.testing.assert_allclose([prevalence.lower, prevalence.upper], [0.584868, 0.866458], atol=0.02)
