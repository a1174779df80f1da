"""Fitting, against SciPy and the published figures."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from simulated import frozen

import dxunc as dx

SCIPY = {"normal": (stats.norm, {}), "lognormal": (stats.lognorm, {"floc": 0}), "gamma": (stats.gamma, {"floc": 0})}
RNG = np.random.default_rng(7)
VALUES, LABELS = np.append(RNG.lognormal(4, 0.8, 300), RNG.gamma(3, 6, 400)), np.repeat([1, 0], [300, 400])
NHANES = "--value fpg_mg_dl --label diabetes --diseased 1 --family lognormal --b0 0.866 --b1 0.0109"


@pytest.mark.parametrize("family", SCIPY)
def test_estimates_and_aic_match_scipy(family):
    study, (kind, fixed) = dx.fit(VALUES, LABELS, diseased=1, family=family), SCIPY[family]
    expected = kind(*kind.fit(VALUES[:300], **fixed))
    sd = VALUES[:300].std(ddof=1) if family == "normal" else expected.std()
    assert_allclose([study.diseased.mean, study.diseased.sd, study.diseased.n], [expected.mean(), sd, 300], rtol=1e-10)
    assert_allclose(study.fit.candidates["diseased"][0].aic, 4 - 2 * expected.logpdf(VALUES[:300]).sum())


def test_auto_chooses_for_each_group():
    study = dx.fit(VALUES, LABELS, 1, family="auto")
    assert (type(study.diseased), type(study.nondiseased)) == (dx.LogNormal, dx.Gamma)
    assert len(study.fit.to_frame()) == 6
    assert "rules out lognormal" in repr(dx.fit(VALUES - 5, LABELS, 1, family="auto").fit)


@pytest.mark.parametrize("family", SCIPY)
def test_p_values_allow_for_the_fit(family):
    (candidate,), (kind, fixed) = (
        dx.fit(VALUES[:330], LABELS[:330], 1, family=family).fit.candidates["nondiseased"],
        SCIPY[family],
    )
    expected = stats.goodness_of_fit(
        kind, VALUES[300:330], known_params={"loc": 0} if fixed else {}, statistic="cvm", n_mc_samples=1999, rng=0
    )
    assert_allclose(candidate.statistic, expected.statistic, rtol=1e-8)
    assert_allclose(candidate.p_value, expected.pvalue, atol=0.05)


@pytest.mark.parametrize("family", SCIPY)
def test_censored_fits_match_scipy(family):
    flags, clipped = (VALUES > 120).astype(int) - (VALUES < 15), np.clip(VALUES, 15, 120)
    study, (kind, fixed) = dx.fit(clipped, LABELS, 1, family=family, censored=flags), SCIPY[family]
    x, side = clipped[:300], flags[:300]
    expected = kind(*kind.fit(stats.CensoredData(x[side == 0], left=x[side < 0], right=x[side > 0]), **fixed))
    assert_allclose([study.diseased.mean, study.diseased.sd], [expected.mean(), expected.std()], rtol=1e-4)
    assert "censored below" in " ".join(study.fit.notes)


@pytest.mark.filterwarnings("ignore:The model and the data disagree")  # as a few of 200 studies do by chance
@pytest.mark.parametrize("case", ["censored", "boxcox"])
@pytest.mark.slow
def test_a_fit_brings_its_own_covariance(case):
    rng, values, us, plain = np.random.default_rng(0), [], [], []
    for _ in range(200):
        x, labels = np.exp(np.append(rng.normal(1, 0.5, 150), rng.normal(0, 0.5, 150))), np.repeat([1, 0], 150)
        if case == "censored":
            study = dx.fit(np.maximum(x, 1.6), labels, 1, family="lognormal", censored=-1 * (x < 1.6))
            bare = study.replace(nondiseased=dx.LogNormal(study.nondiseased.mean, study.nondiseased.sd, 150))
        else:
            study = dx.fit(x, labels, 1, transform="boxcox")
            bare = study.replace(transform=dx.BoxCox(study.transform.power, study.transform.scale))
        with_covariance, without = (
            dx.accuracy(s, 1 if case == "censored" else 0.45, measures="Sp", method="calibrated")["Sp"]
            for s in (study, bare)
        )
        values.append(with_covariance.value), us.append(with_covariance.u_sampling), plain.append(without.u_sampling)
    assert_allclose(np.mean(us), np.std(values), rtol=0.15)
    assert np.mean(plain) < np.mean(us) / 1.03
    drawn = dx.accuracy(study, 1 if case == "censored" else 0.45, measures="Sp", method="montecarlo")["Sp"]
    assert_allclose(drawn.u_sampling, us[-1], rtol=0.12)


@pytest.mark.slow
def test_a_log_transform_keeps_the_users_units():
    study = dx.fit(VALUES, LABELS, 1, transform="log", assay=dx.Assay(2, n=30, acts_on="parameters"))
    by_hand = dx.fit(np.log(VALUES), LABELS, 1, family="normal", assay=dx.Assay(2 / 40, n=30, acts_on="parameters"))
    for verb in (dx.accuracy, dx.posterior):
        pd.testing.assert_frame_equal(verb(study, 40).to_frame(), verb(by_hand, np.log(40)).to_frame(), rtol=1e-10)
    with pytest.raises(ValueError, match="threshold must be above 0"):
        dx.accuracy(study, 0)


def test_box_cox_matches_scipy():
    study = dx.fit(np.append(VALUES[300:], VALUES[300:]), np.repeat([1, 0], 400), 1, transform="boxcox")
    assert_allclose(study.transform.power, stats.boxcox(VALUES[300:])[1], rtol=1e-5)


def test_counts_and_wilson_intervals():
    study = dx.fit([1, 2, 2, 3, 4, 0, 1, 2, 1], [1] * 5 + [0] * 4, 1, family="normal")
    for direction, correct in (("higher", [4, 3]), ("lower", [3, 0])):
        frame = dx.tables.counted(study.replace(direction=direction), 2, level=0.999).to_frame()
        assert list(frame.correct) == correct
        assert_allclose(
            frame.loc[0, ["lower", "upper"]].astype(float),
            stats.binomtest(correct[0], 5).proportion_ci(0.999, "wilson"),
        )
    assert_allclose(frame.model[0], frozen(study.diseased).cdf(2))


@pytest.mark.parametrize(
    ("values", "labels", "options", "message"),
    [
        ([1, 2, 3], [1, 1, 1], {}, "only one class"),
        ([1, 2, 3], [0, 0, 2], {}, "diseased is 1, but no result"),
        ([1, 2, 3, 4], [1, 1, 0, 2], {}, "third label"),
        ([1, 2, 3], [1, 1, 0], {"family": "normal"}, "nondiseased group has 1 measured result"),
        ([1, 1, 3, 4], [1, 1, 0, 0], {"family": "normal"}, "diseased group is constant"),
        ([0, 2, 3, 4], [1, 1, 0, 0], {"family": "gamma"}, "zero or negative.*--missing 0"),
        ([np.inf, 2, 3, 4], [1, 1, 0, 0], {}, "infinite at position 0"),
        ([1, 2, 3, 4], [1, 1, 0, None], {}, "labels is missing at position 3"),
        ([1, 2, 3], [1, 0], {}, "one label for each value"),
        ([1, 2, 3, 4], [1, 1, 0, 0], {"family": "log-normal"}, "Did you mean 'lognormal'"),
        ([1, 2, 3, 4], [1, 1, 0, 0], {"remove_assay_variance": True, "assay": dx.Assay(5)}, "nothing is left"),
    ],
)
def test_errors(values, labels, options, message):
    with pytest.raises(ValueError, match=message):
        dx.fit(values, labels, 1, **options)


@pytest.mark.parametrize("flags", ["--family auto", "--transform boxcox", "--family gamma --remove-assay-variance"])
@pytest.mark.slow
def test_a_saved_fit_gives_the_same_numbers(cli, tmp_path, flags):
    cells = [">120" if v > 120 else repr(v) for v in VALUES.tolist()]
    pd.DataFrame({"x": cells, "y": LABELS}).to_csv(tmp_path / "d.csv")
    data = ("--data", tmp_path / "d.csv", "--value x --label y --diseased 1 --b1 0.02", flags)
    assert cli("fit", *data, "-o", tmp_path / "s.toml", "--plot", tmp_path / "fit.png")[0] == 0
    ask = "--threshold 40 --measure PPV --method calibrated --format json"
    assert json.loads(cli("accuracy", tmp_path / "s.toml", ask)[1]) == json.loads(cli("accuracy", *data, ask)[1])


def test_nhanes(cli, shared, tmp_path):
    """TR26, section 3."""
    data = "--data", shared("studies/nhanes_fpg_70_80.csv"), NHANES
    for flag, sds in (("", [17.791, 10.747]), ("--remove-assay-variance", [17.720, 10.653])):
        cli("fit", *data, flag, "-o", tmp_path / "s.toml")
        study = dx.load_study(tmp_path / "s.toml")
        assert [round(g.mean, 3) for g in (study.diseased, study.nondiseased)] == [120.671, 102.642]
        assert [round(g.sd, 3) for g in (study.diseased, study.nondiseased)] == sds
    everyone = "--data", shared("studies/nhanes_fpg_all_ages.csv"), NHANES, "--where age=70..79"
    assert cli("posterior --x 126", *data)[1] == cli("posterior --x 126", *everyone)[1] != ""


def test_asah_disagrees_with_normal_fits(shared):
    groups = dx.read_groups(shared("studies/asah.csv"), "s100b", "outcome", "Poor")
    with pytest.warns(dx.DxuncWarning, match=r"Sp is 0\.630 by the model but 0\.806 counted"):
        dx.fit(groups, family="normal", threshold=0.205)
