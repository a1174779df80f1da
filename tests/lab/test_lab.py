"""The laboratory methods against their papers' worked examples and simulated data."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dxunc as dx
from dxunc import lab
from dxunc.text.stop import Stop

# WOAH Terrestrial Manual, measurement uncertainty, tables 1 and 2.
ELISA = [56, 56, 61, 64, 51, 49, 59, 70, 55, 42]
PCR = [33.60, 33.20, 33.96, 33.18, 33.96, 32.72, 33.57, 33.45, 32.80, 33.20]
# Infusino (2015), the enzyme budget.
ENZYME = """input,uncertainty,distribution,coefficient,per,k
wavelength,0.1,rectangular,0.14,,
absorbance,0.3,rectangular,1,,
pH,0.05,rectangular,0.14,0.05,
temperature,0.1,rectangular,4.14,,
reagent,1.5,rectangular,0.26,,
=lot,1.5,Rectangular,1,,
volume,0.4,rectangular,1,,
time,0.03,rectangular,1,,
evaporation,0.1,rectangular,1,,
aging,0.5,rectangular,1,,
linearity,0.6,normal,1,,2
mean,0.8,normal,1,,2
"""


def test_woah_elisa():
    result = lab.control_sample(ELISA, threshold=50)
    assert (round(result.mean, 1), round(result.sd, 1), round(result.rsd, 2)) == (56.3, 7.9, 0.14)
    assert (round(result.lower), round(result.upper)) == (36, 64)
    assert result.assay == dx.Assay(b1=result.rsd, n=10, acts_on="each")


def test_woah_pcr():
    result = lab.control_sample(PCR, threshold=37, direction="lower")
    assert (round(result.mean, 2), round(result.sd, 2), round(result.rsd, 4)) == (33.36, 0.43, 0.0128)
    assert round(result.expanded, 3) == 0.946
    assert list(result.classify([30, 37.5, 39])) == ["positive", "grey zone", "negative"]
    assert list(result.classify([30, 39], "higher")) == ["negative", "positive"]


def test_titres_inhibition_and_the_robust_option():
    logs = np.array([5, 5, 6, 6, 6, 6, 6, 7, 7, 6])
    result, half = lab.control_sample(2**logs, 32, titres=True), 2 * logs.std(ddof=1) / 6 * 5
    assert_allclose([result.geometric_mean, result.lower, result.upper], [64, 2 ** (5 - half), 2 ** (5 + half)])
    assert_allclose(lab.percent_inhibition([0.3, 0.9], 1.2), [75, 25])
    robust = lab.control_sample([*ELISA, 500], 50, robust=True)
    assert_allclose(robust.sd, stats.median_abs_deviation([*ELISA, 500], scale="normal"))


def test_a_control_of_few_results_has_a_note_and_a_far_or_coarse_one_stops():
    assert "only 4 replicates" in lab.control_sample(ELISA[:4], 50).notes[0]
    for values, threshold, kind in ((ELISA, 20, "far_control"), ([50] * 10, 50, "coarse")):
        with pytest.raises(Stop, match=f'accept="{kind}"'):
            lab.control_sample(values, threshold)
        assert "It was accepted" in lab.control_sample(values, threshold, accept=kind).notes[0]


def test_ranstam():
    """Ranstam, Ryd and Önsten (1999), table 1."""
    result = lab.duplicates([49, 39, 51, 43, 48], [48, 38, 53, 41, 50])
    assert [round(x, 2) for x in (result.sd_differences, result.error_sd, result.repeatability_limit)] == [
        1.67,
        1.18,
        3.28,
    ]
    assert round(result.accuracy_limit, 3) == 2.319
    assert_allclose(
        [result["error_sd"].lower, result["error_sd"].upper], np.sqrt(7 / stats.chi2.ppf([0.975, 0.025], 5))
    )


def test_trueness():
    result, d = lab.trueness(ELISA, 50), np.array(ELISA) - 50
    assert_allclose(result.bias_interval, stats.norm.interval(0.95, 6.3, stats.sem(d)))
    assert_allclose(result.bias_interval_t, stats.ttest_1samp(d, 0).confidence_interval())
    assert_allclose(result.repeatability_limit, 1.96 * np.sqrt(2 * d.var(ddof=1)), rtol=1e-4)


@pytest.mark.parametrize(
    ("u_imp", "u_bias", "u_c", "acceptable"),
    [(0.47, 3.57, 3.60, True), (0.40, 7.05, 7.06, False), (0.53, 4.02, 4.05, True), (0.42, 1.71, 1.76, True)],
)
def test_infusino_creatinine(u_imp, u_bias, u_c, acceptable):
    result = lab.top_down(lab.percent(u_imp), lab.percent(u_bias), limit=lab.percent(9))
    assert (round(result.u_combined.percent, 2), result.acceptable) == (u_c, acceptable)
    assert result.expanded.percent == 2 * result.u_combined.percent


def test_infusino_enzyme_budget(cli, tmp_path):
    (tmp_path / "budget.csv").write_text(ENZYME)
    _, out, _ = cli("lab budget --result percent --format json --data", tmp_path / "budget.csv")
    rows = {row["input"]: row["contribution_percent"] for row in json.loads(out)}
    assert (next(iter(rows)), round(rows["u_combined"], 3), round(rows["expanded"], 1)) == ("=lot", 1.133, 2.3)
    assert "\n'=lot," in cli("lab budget --result percent --format csv --data", tmp_path / "budget.csv")[1]
    (tmp_path / "budget.csv").write_text(ENZYME.replace("4.14", "2*2"))
    assert "'2*2' in row 5" in cli("lab budget --result percent --data", tmp_path / "budget.csv")[2]


def test_nordtest_ammonium():
    """Nordtest TR 537."""
    rounds = [
        (81, 83, 10, 31),
        (73, 75, 7, 36),
        (264, 269, 8, 32),
        (210, 213, 10, 35),
        (110, 112, 7, 36),
        (140, 144, 11, 34),
    ]
    bias = lab.bias_from_proficiency(*zip(*rounds, strict=True))
    result = lab.top_down(lab.percent(3.34) / 2, bias)
    amounts = result.u_imp, bias.bias, bias.u_reference, bias.u_bias, result.u_combined
    assert [round(amount.percent, 2) for amount in amounts] == [1.67, 2.26, 1.52, 2.73, 3.20]


def test_reference_material_lots_and_the_quarter_rule():
    for corrected, bias in ((True, 0), (False, 2)):
        result = lab.bias_from_reference([101, 102, 103], 100, lab.absolute(1), corrected=corrected)
        assert_allclose(result.u_bias.percent, np.sqrt(1 + 1 / 3 + bias**2))
    pooled = lab.imprecision([9, 10, 11, 96, 100, 104, 100, 100], list("aaabbbbb"))
    assert_allclose([pooled.fraction, pooled.assay.n], [np.sqrt((2 * 0.1**2 + 4 * 8e-4) / 6), 7])
    assert lab.top_down(lab.percent(4), lab.percent(0.99)).u_combined.percent == 4
    assert lab.top_down(lab.percent(4), lab.percent(1)).u_combined.percent > 4
    assert_allclose(lab.top_down(lab.absolute(4), lab.percent(6), at=50).u_combined.absolute, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lab.top_down(1.67), "could be relative or absolute"),
        (lambda: lab.top_down(lab.percent(1), lab.absolute(1)), "not both relative"),
        (lambda: lab.top_down(lab.nested_precision(PCR + ELISA, levels=[1] * 10 + [2] * 10)), r"precision\['1'\]"),
        (lambda: lab.percent(1).absolute, "not absolute"),
        (lambda: lab.control_sample([5], 5), "at least 2 replicates"),
        (lambda: lab.control_sample([-1, 1], 5), "mean of the values is 0"),
        (lambda: lab.control_sample([0, 8], 8, titres=True), "titre.*above 0"),
        (lambda: lab.control_sample(PCR, 37).classify(30), "direction is missing"),
        (lambda: lab.precision_profile([1, 2, 3], [1, 1, 1]), "one level.*at least 2"),
        (lambda: lab.precision_profile([1, 2, 3], ["a", "a", "b"]), "one result at b"),
        (lambda: lab.duplicates([1, 2], [1, 2, 3]), "equally long"),
    ],
)
def test_errors_say_what_is_needed(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("form", ["quadrature", "linear"])
@pytest.mark.slow
def test_simulated_profiles_recover_their_coefficients(form):
    rng, levels = np.random.default_rng(3), np.repeat([5.0, 20, 60, 150, 400], 20)
    sd = 0.9 + 0.02 * levels if form == "linear" else np.hypot(0.9, 0.02 * levels)
    fits = [lab.precision_profile(rng.normal(levels, sd), levels, form=form) for _ in range(60)]
    for name, truth in (("b0", 0.9), ("b1", 0.02)):
        estimates, u = np.transpose([(getattr(fit, name), fit[name].u) for fit in fits])
        assert abs(estimates.mean() - truth) < 0.03 * truth + 3 * stats.sem(estimates)
        assert 0.7 < u.mean() / estimates.std() < 1.4
        assert np.mean([fit[name].lower <= truth <= fit[name].upper for fit in fits]) > 0.85


def test_a_profile_is_reweighted_least_squares():
    x, s, n = np.array([1.0, 5, 20, 80]), np.array([0.5, 0.62, 0.9, 3.4]), np.array([10, 20, 15, 8])
    fit = lab.profile_from_summaries(x, s, n)
    weights = np.sqrt(n - 1) / fit.u(x) ** 2
    assert_allclose(
        optimize.nnls(np.column_stack([weights, weights * x**2]), weights * s**2)[0], [fit.b0**2, fit.b1**2], rtol=1e-5
    )
    bound = lab.profile_from_summaries(x, 0.03 * x**1.05, 10)
    assert (bound.b0, bound["b0"].lower) == (0, 0)
    assert 0 < bound["b0"].u < 0.03


def test_a_profile_from_simulated_pairs():
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 100, 3000)
    fit = lab.profile_from_pairs(*rng.normal(truth, np.hypot(0.5, 0.03 * truth), (2, 3000)))
    assert abs(fit.b0 - 0.5) < 3 * fit["b0"].u < 0.15
    assert abs(fit.b1 - 0.03) < 3 * fit["b1"].u < 0.003


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("vca_realdata", "--value y --levels PID"),
        ("vfp_reprodata", "--value Result --levels Sample"),
        ("vfp_realdata1_summary", "--mean Mean --sd SD --count N"),
        ("glucose_pcx", "--first V1 --second V2"),
        ("cadmium_rl95", "--value absorption --levels concentration"),
    ],
)
def test_real_profiles(cli, shared, tmp_path, name, flags):
    path = shared(f"precision/{name}.csv")
    code, out, _ = cli("lab profile --format json --data", path, flags, "--plot", tmp_path / "p.png")
    (row,) = json.loads(out)
    assert code == 0
    for b in ("b0", "b1"):
        assert 0 <= row[f"{b}_lower"] <= row[b] < row[f"{b}_upper"]
    if name == "vca_realdata":
        levels = pd.read_csv(path).groupby("PID").y.agg(["mean", "std"])
        assert_allclose(np.hypot(row["b0"], row["b1"] * levels["mean"]), levels["std"], rtol=0.2)


def test_the_command_writes_the_assay_and_keeps_the_rest(cli, tmp_path):
    path = tmp_path / "study.toml"
    dx.save_study(dx.examples.fpg.replace(assay=dx.Assay(1, acts_on="value")), path)
    path.write_text("# my note\n" + path.read_text())
    code, out, _ = cli(
        "lab control --threshold 50 --direction higher --classify 70 --values",
        ",".join(map(str, ELISA)),
        "--study",
        path,
    )
    assert (code, "positive" in out, path.read_text().startswith("# my note")) == (0, True, True)
    assert dx.load_study(path) == dx.examples.fpg.replace(
        assay=dx.Assay(b1=lab.control_sample(ELISA, 50).rsd, n=10, acts_on="each")
    )


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        ("topdown --u-imp 1.67% --u-bias 2.73% --limit 6%", 0, "not acceptable"),
        ("topdown --values 9,10,11 --u-cal 0abs --at 10", 0, "10.0 %"),
        ("topdown --u-imp 1.67", 2, "Say its kind"),
        ("trueness --values 10.1,10.4,9.9,10.4 --true-value 10", 0, "0.2000"),
        ("bias --values 101,102,103 --reference 100 --u-reference 1abs --corrected no", 0, "2.31 %"),
        ("bias --values 1,2", 2, "--reference and --u-reference and --corrected"),
    ],
)
def test_commands(cli, arguments, code, text):
    exit_code, out, err = cli("lab", arguments)
    assert exit_code == code
    assert text in out + err
