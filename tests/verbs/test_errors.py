"""Bad input gets one error that names it."""

import math

import numpy as np
import pytest

import dxunc as dx

ogtt, fpg, big = dx.examples.ogtt, dx.examples.fpg, np.linspace(1, 2, 20_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx.Normal(0, 0, 10), "sd must be above 0, but is 0"),
        (lambda: dx.Normal(0, 1, 1), "n must be at least 2, but is 1"),
        (lambda: dx.Normal(math.nan, 1, 5), "mean must be finite, but is nan"),
        (lambda: dx.Normal("3", 1, 5), "mean must be numeric, but is '3'"),
        (lambda: dx.Normal([1, 2], 1, 5), "mean must be one number"),
        (lambda: dx.LogNormal(0, 1, 5), "mean must be above 0.*lognormal"),
        (lambda: dx.Gamma(-1, 1, 5), "mean must be above 0, but is -1"),
        (lambda: dx.Assay(b0=-1), "b0 must be at least 0"),
        (lambda: dx.Assay(n=1), "assay n must be at least 2"),
        (lambda: dx.Assay(form="linar"), "Did you mean 'linear'"),
        (lambda: dx.Prevalence(0.1, n=10, u=0.1), "both n"),
        (lambda: dx.Prevalence(0.1, u=2), "not in per cent"),
        (lambda: ogtt.replace(prevalence=6.7), "prevalence.*6.7.*0.067"),
        (lambda: ogtt.replace(direction="up"), "direction 'up'.*higher, lower"),
        (lambda: ogtt.replace(assay=0.046), "assay must be a dx.Assay"),
        (lambda: dx.accuracy("ogtt"), "study must be a dx.Study"),
        (lambda: dx.accuracy(ogtt, level=95), "level.*95.*0.95"),
        (lambda: dx.accuracy(ogtt, treshold=2), "'treshold'.*Did you mean 'threshold'"),
        (lambda: dx.accuracy(ogtt, x=2), "takes 'threshold'"),
        (lambda: dx.accuracy(ogtt, measures=["ppv"]), "Did you mean 'PPV'"),
        (lambda: dx.accuracy(ogtt, measures=[]), "measures is empty"),
        (lambda: dx.accuracy(ogtt, measures=["Se", "Se"]), "'Se' twice"),
        (lambda: dx.accuracy(ogtt, measures=lambda p: math.sqrt(p.se)), "jax.numpy"),
        (lambda: dx.accuracy(ogtt, measures=lambda p: p.sens), "p has p.se"),
        (lambda: dx.accuracy(ogtt, measures=lambda p: (p.se, p.sp)), "must return one number"),
        (lambda: dx.accuracy(ogtt, method="bayes"), "published, calibrated, montecarlo"),
        (lambda: dx.accuracy(ogtt, draws=10_000), "draws=10000 is for Monte Carlo"),
        (lambda: dx.posterior(fpg, seed=3), "seed=3 is for Monte Carlo"),
        (lambda: dx.accuracy(ogtt, method="montecarlo", draws=10**12), "100,000,000"),
        (lambda: dx.accuracy(ogtt, n_qc=20), "n_qc changes nothing here"),
        (lambda: dx.accuracy(ogtt.replace(assay=None), n_qc=20, method="published"), "there is none"),
        (lambda: dx.accuracy(ogtt, prior=0.1, prevalence=0.2), "prevalence and prior were both given"),
        (lambda: dx.accuracy(ogtt, diseased_share=0.1, diseased_n=20), "diseased_share sets diseased_n"),
        (lambda: dx.accuracy(ogtt, n=dx.Input(500, u=10)), "n is a dx.Input"),
        (lambda: dx.accuracy(ogtt, added_sd=dx.Input(0.1, u=1)), "cannot be negative"),
        (lambda: dx.accuracy(ogtt, bias_percent=dx.Input(1, u=1, dof=2)), "2 degrees of freedom"),
        (lambda: dx.accuracy(ogtt, method="montecarlo", draws=10), "draws is 10"),
        (lambda: dx.accuracy(ogtt, threshold=[[1, 2]]), "threshold.*1-D"),
        (lambda: dx.accuracy(ogtt, threshold=[]), "threshold.*non-empty"),
        (lambda: dx.accuracy(ogtt, u_m=[0.1, -0.1]), "u_m must be at least 0, but holds -0.1"),
        (lambda: dx.accuracy(ogtt, u_m=0.1, b0=0.1), "u_m and b0"),
        (lambda: dx.accuracy(ogtt, n=[10, 100]), "n = 10 the diseased group.*Raise n to 30"),
        (lambda: dx.accuracy(fpg, diseased_mean=[-1, 1]), "diseased_mean must be above 0"),
        (lambda: dx.accuracy(ogtt.replace(threshold=None)), "threshold is missing"),
        (lambda: dx.posterior(fpg, x=math.inf), "x must be finite, but is inf"),
        (lambda: dx.accuracy(ogtt, threshold=big, u_m=big / 10, n=100 * big), "8,000,000,000,000 points.*iB.*dx.sweep"),
        (lambda: dx.Measure(abs, bounds=(1, 0)), "bounds must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_contradicted_direction_warns_at_the_caller():
    with pytest.warns(dx.DxuncWarning, match="direction is 'lower'") as caught:
        dx.accuracy(ogtt.replace(direction="lower"))
    assert caught[0].filename == __file__


def test_a_missing_assay_is_said_and_a_zero_one_is_valid():
    assert "was not given" in repr(dx.accuracy(ogtt.replace(assay=None)))
    exact = dx.accuracy(ogtt.replace(assay=None), u_m=0, method="published")
    assert "no_assay" not in [note.kind for note in exact.notes]
    assert exact["Se"].u_measurement == 0
    assert exact["Se"].dof == pytest.approx(2665)
