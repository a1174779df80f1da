"""Power and sample sizes, against binomial sums in SciPy and simulated studies."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sampled_studies import eyes, fit
from scipy import stats

import dxunc as dx
from dxunc.design import power, sample_size

EXPECTED = dx.from_rates(se=0.95, sp=0.98, prevalence=0.1)
PILOT = dx.from_counts(tp=95, fn=5, fp=8, tn=392)
Z = stats.norm.ppf(0.975)


def wilson_power(n, rate, goal):
    """Wilson's lower limit reaches the goal where the score test rejects it."""
    return stats.binom.sf(np.ceil(n * goal + Z * np.sqrt(n * goal * (1 - goal))) - 1, n, rate)


def test_the_power_of_a_rate():
    sizes = [83, 200, 217, 254]
    assert_allclose(
        power(EXPECTED, "Se", above=0.9, diseased_n=sizes).power[[0, 1, 3]], [0.209495, 0.699756, 0.861986], atol=5e-7
    )
    assert power(EXPECTED, "Sp", above=0.95, nondiseased_n=400).power == pytest.approx(0.890267, abs=5e-7)


def test_a_map_of_sizes_rates_and_goals():
    rates, goals, sizes = np.array([0.6, 0.93, 1]), np.array([0.5, 0.9]), np.array([5, 37, 1000, 2_000_000])
    result = power(dx.from_rates(se=rates), "Se", above=goals, diseased_n=sizes)
    assert list(result.axes) == ["se", "above", "diseased_n"]
    assert_allclose(result.power, wilson_power(sizes, rates[:, None, None], goals[:, None]), atol=1e-8)
    assert (result.assurance, list(result)) == (None, ["power"])


def test_the_size_is_the_one_from_which_on_the_power_holds():
    size = sample_size(EXPECTED, "Se", above=0.9, power=0.8, dropout=0.2)
    assert (size.diseased_n, size.n, size.enrol, size.needed) == (254, 2540, 3175, {"tp": 238})
    assert size.power == pytest.approx(0.861986, abs=5e-7)
    assert "one-sided test at the 2.5 % level" in size.planned.statement
    alone = sample_size(dx.from_rates(se=0.95), "Se", above=0.9, power=0.8)
    assert (alone.n, alone.nondiseased_n, alone.enrol) == (254, None, None)
    assert sample_size(dx.from_rates(se=0.95), "Se", width=0.1).diseased_n == 83


@pytest.mark.parametrize(("rate", "goal"), [(0.55, 0.5), (0.8, 0.75), (0.99, 0.97), (0.999, 0.99), (1, 0.95)])
def test_no_later_tooth_falls_below_the_power(rate, goal):
    wanted, n = np.array([0.5, 0.8, 0.95]), np.arange(1, 20_000)
    expected = [n[wilson_power(n, rate, goal) < least].max() + 1 for least in wanted]
    assert sample_size(dx.from_rates(se=rate), "Se", above=goal, power=wanted).n.tolist() == expected


def test_the_assurance_is_the_beta_binomial_tail():
    result = power(PILOT, "Se", above=0.9, diseased_n=254)
    assert_allclose([result.assurance, stats.betabinom.sf(237, 254, 95.5, 5.5)], 0.693289, atol=5e-7)
    assert result["assurance"].value == result.assurance


def test_exact_limits():
    result = power(EXPECTED, "Se", above=0.9, diseased_n=260, method="exact")
    assert (result.needed, result.power) == ({"tp": 244}, pytest.approx(0.841070, abs=5e-7))
    with pytest.raises(ValueError, match="plain proportions"):
        power(PILOT, "LR+", above=10, method="exact")


def test_se_and_sp_together():
    result = power(EXPECTED, ["Se", "Sp"], above=[0.9, 0.97], n=[1000, 2540])
    se, sp = wilson_power(result.diseased_n, 0.95, 0.9), wilson_power(result.nondiseased_n, 0.98, 0.97)
    assert_allclose([result.each["Se"], result.each["Sp"], result.power], [se, sp, se * sp])
    n = np.arange(20, 6000)
    both = wilson_power(np.round(n * 0.1), 0.95, 0.9) * wilson_power(n - np.round(n * 0.1), 0.98, 0.97)
    assert sample_size(EXPECTED, ["Se", "Sp"], above=[0.9, 0.97], power=0.8).n == n[both < 0.8].max() + 1


def test_an_upper_limit_and_a_band():
    mirrored = power(dx.from_rates(se=0.05), "Se", below=0.1, diseased_n=200)
    assert mirrored.power == pytest.approx(0.699756, abs=5e-7)
    n = 100_000
    band = power(dx.from_rates(se=0.53), "Se", above=0.525, below=0.535, diseased_n=n)
    assert band.power == pytest.approx(wilson_power(n, 0.53, 0.525) + wilson_power(n, 0.47, 0.465) - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "goal"), [("J", 0.5), ("LR+", 3), (dx.Measure(lambda p: p.se**2 * p.sp, "mine"), 0.35)]
)
def test_any_measure_against_all_its_tables(measure, goal):
    tp, tn = (grid.ravel() for grid in np.meshgrid(np.arange(31), np.arange(51)))
    with dx.checks.collecting():
        (estimate,) = dx.accuracy(dx.from_counts(tp=tp, fn=30 - tp, tn=tn, fp=50 - tn), measures=measure).values()
    expected = np.sum(stats.binom.pmf(tp, 30, 0.8) * stats.binom.pmf(tn, 50, 0.9) * (estimate.lower >= goal))
    result = power(dx.from_rates(se=0.8, sp=0.9), measure, above=goal, diseased_n=30, nondiseased_n=50)
    assert 0.2 < expected < 0.9
    assert result.power == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_predictive_value_in_consecutive_patients():
    """The positive results are a binomial count, and the true ones among them another."""
    n, positive = 300, np.arange(1, 301)
    share = 0.2 * 0.9 + 0.8 * 0.05
    least = [
        np.argmax(np.append(stats.beta.ppf(0.025, k := np.arange(1, m + 1), m - k + 1) >= 0.65, True)) + 1
        for m in positive
    ]
    expected = stats.binom.pmf(positive, n, share) @ stats.binom.sf(np.array(least) - 1, positive, 0.18 / share)
    result = power(dx.from_rates(se=0.9, sp=0.95, prevalence=0.2), "PPV", above=0.65, n=n, method="exact")
    assert result.power == pytest.approx(expected, abs=0.003)


@pytest.mark.slow
def test_the_calibrations_error_can_put_a_goal_out_of_reach():
    z = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    study = dx.Study(dx.Empirical(11 + z), dx.Empirical(8 + z), threshold=10)
    rng, lowers = np.random.default_rng(0), []
    for error in 0.05 * stats.norm.ppf((np.arange(400) + 0.5) / 400):
        ill = dx.Empirical(rng.normal(11 + error, 1, 1500))
        lowers.append(dx.accuracy(study.replace(diseased=ill), measures="Se", u_cal_absolute=0.05)["Se"].lower)
    without, blurred = power(study, "Se", above=0.8, diseased_n=1500, u_cal_absolute=[0, 0.05]).power
    assert without > 0.98
    assert blurred == pytest.approx(np.mean(np.array(lowers) >= 0.8), abs=0.05)
    size = sample_size(study, "Se", above=0.8, power=0.8, u_cal_absolute=0.08)
    assert (size.attainable, size.n, np.isnan(size.power)) == (False, None, True)
    assert size.floor == pytest.approx(stats.norm.cdf((1 - stats.norm.ppf(0.8)) / 0.08 - Z), abs=0.06)
    assert "Improve the calibration" in size.notes[0]


@pytest.mark.slow
def test_clusters_count_by_their_effective_size():
    frame = eyes(0, 1500).drop_duplicates("id")
    once, copies = fit(frame), fit(pd.concat([frame] * 3), cluster="id")
    plain = sample_size(once, "Se", above=0.62, power=0.8, threshold=10.7)
    clustered = sample_size(copies, "Se", above=0.62, power=0.8, threshold=10.7)
    assert clustered.clusters == pytest.approx(plain.n, rel=0.1)
    assert clustered.needed == {}


@pytest.mark.slow
def test_families_against_simulated_samples():
    study = dx.Study(dx.Normal(2, 1, 40), dx.Normal(0, 1, 100), threshold=1)
    rng = np.random.default_rng(0)
    sd = np.sqrt(39 / rng.chisquare(39, (20_000, 1)))
    truths = (2, 1), (rng.normal(2, sd / np.sqrt(40)), sd)
    passed = []
    for mean, spread in truths:
        samples = rng.normal(mean, spread, (20_000, 60))
        fitted = {"diseased_mean": samples.mean(axis=1), "diseased_sd": samples.std(axis=1, ddof=1)}
        passed.append(np.mean(dx.accuracy(study, measures="Se", diseased_n=60, points=fitted)["Se"].lower >= 0.72))
    result = power(study, "Se", above=0.72, diseased_n=60)
    assert_allclose([result.power, result.assurance], passed, atol=0.012)


@pytest.mark.slow
def test_non_inferiority_against_tangos_test():
    """Tango's score statistic (Statistics in Medicine 17, 1998), in simulated studies."""
    n, margin = 300, 0.05
    first, second, _ = np.random.default_rng(0).multinomial(n, [0.05, 0.05, 0.9], 50_000).T
    b = -first - second - margin * (2 * n - first + second)
    q = (np.sqrt(b**2 - 8 * n * second * margin * (1 + margin)) - b) / (4 * n)
    expected = np.mean((first - second + n * margin) / np.sqrt(n * (2 * q - margin * (1 + margin))) >= Z)
    rates = dx.from_rates(se=0.9, se_2=0.9, se_discordant=0.1)
    assert power(rates, "Se", margin=margin, diseased_n=n).power == pytest.approx(expected, abs=0.025)
    frame = pd.DataFrame({"a": [1, 1, 0, 0] * 2, "b": [1, 0, 1, 0] * 2, "ill": [1] * 4 + [0] * 4})
    frame = frame.loc[frame.index.repeat([85, 5, 5, 5, 6, 4, 4, 86])]
    pilot = power(dx.compare(frame, ["a", "b"], "ill", 1), "Se", margin=margin, diseased_n=n)
    assert pilot.power == pytest.approx(expected, abs=0.025)
    assert 0.5 < pilot.assurance < pilot.power - 0.05


def test_a_goal_beyond_the_truth_has_no_size():
    size = sample_size(EXPECTED, "Se", above=[0.9, 0.96], power=0.8)
    assert size.attainable.tolist() == [True, False]
    assert "the true value itself does not clear the goal" in size.notes[1]


@pytest.mark.parametrize(
    ("study", "measure", "options", "words"),
    [
        (EXPECTED, "Se", {"diseased_n": 100}, "Se has no goal"),
        (EXPECTED, "Se", {"above": 90, "diseased_n": 100}, "Give a fraction"),
        (EXPECTED, "Se", {"above": 0.9}, "have no size"),
        (EXPECTED, ["Se", "Sp"], {"above": [0.9] * 3, "n": 100}, "3 goals for 2 measures"),
        (EXPECTED, "Se", {"margin": 0.05, "n": 100}, "comparison of two tests"),
        (EXPECTED, "Se", {"above": 0.9, "n": 1e9}, "at most 10,000,000"),
        (PILOT, "Se", {"above": 0.9, "method": "montecarlo"}, "no Monte Carlo"),
        (dx.from_rates(se=0.95), "J", {"above": 0.5, "n": 100}, "also needs sp"),
        (dx.from_rates(se=0.95), "Se", {"above": 0.9, "n": 100}, "what share"),
        (dx.from_rates(se=0.95), "Se", {"above": 0.9, "diseased_n": 100, "dropout": 0.1}, "needs their prevalence"),
        (dx.from_rates(se=0.9, sp=0.9), "PPV", {"above": 0.5, "n": 100}, "depends on the prevalence"),
        (dx.from_rates(se=0.9, se_2=0.7, se_discordant=0.1), "Se", {"margin": 0.1, "diseased_n": 50}, "0.2 to 0.4"),
        (dx.examples.ogtt, "Se", {"above": 0.7, "se": 0.9}, "follows from the families"),
    ],
)
def test_bad_plans_are_refused(study, measure, options, words):
    with pytest.raises(ValueError, match=words):
        power(study, measure, **options)


def test_expected_rates_are_for_planning_only():
    with pytest.raises(TypeError, match="expected rates"):
        dx.accuracy(EXPECTED)
    with pytest.raises(ValueError, match="goes with a power"):
        sample_size(EXPECTED, "Se", above=0.9)
    with pytest.raises(ValueError, match="exactly one target"):
        sample_size(EXPECTED, "Se", above=0.9, power=0.8, width=0.1)


def test_the_plot_shows_the_teeth_and_the_size():
    ax = dx.plot.power(sample_size(EXPECTED, "Se", above=0.9, power=0.8))
    curve, wanted, size = ax.lines
    assert_allclose(curve.get_ydata(), wilson_power(curve.get_xdata(), 0.95, 0.9), atol=1e-9)
    assert (wanted.get_ydata()[0], size.get_xdata()[0]) == (0.8, 254)
    sizes, rates = np.arange(50, 500, 50), np.linspace(0.9, 0.99, 10)
    ax = dx.plot.power(power(EXPECTED, "Se", above=0.9, diseased_n=sizes, se=rates))
    assert_allclose(ax.collections[0].get_array(), wilson_power(sizes, rates[:, None], 0.9), atol=1e-9)
    plt.close("all")


def test_the_commands_and_the_report(cli, tmp_path):
    rates, page = "--rates se=95%,sp=98%", tmp_path / "plan.html"
    out = cli(
        "design size", rates, "--measure Se --above 90% --power 80% --prevalence 10% --format json --report", page
    )[1]
    (row,) = json.loads(out)
    assert (row["diseased_n"], row["needed_tp"], row["enrol"]) == (254, 238, 2540)
    assert "A study of 254 diseased patients has a power of 86.2 % to show Se above 0.9" in page.read_text("utf-8")
    sizes = "--diseased-n 200 --nondiseased-n 400"
    (row,) = json.loads(cli("design power", rates, "--measure Se,Sp --above 90%,95% --format json", sizes)[1])
    assert row["power"] == pytest.approx(0.699756 * 0.890267, abs=1e-6)
    assert cli("design power", rates, "--measure Se --above 90% --cv 2%", sizes)[0] == 2


@pytest.mark.slow
def test_families_among_patients_as_they_come_pass_as_often_as_simulated_studies():
    """With the groups' sizes fixed the power would be 0.98, and not 0.87."""
    pilot = dx.Study(dx.Normal(13, 1, 20), dx.Normal(10, 1, 180), threshold=11.5)
    rng = np.random.default_rng(0)
    diseased = rng.binomial(400, 0.1, 20_000)
    fits = {}
    for group, mean, n in [("diseased", 13, diseased), ("nondiseased", 10, 400 - diseased)]:
        fits[f"{group}_mean"] = rng.normal(mean, 1 / np.sqrt(n))
        fits[f"{group}_sd"] = np.sqrt(rng.chisquare(n - 1) / (n - 1))
        fits[f"{group}_n"] = n
    passes = dx.accuracy(pilot, measures="PPV", points=fits)["PPV"].lower >= 0.43
    assert power(pilot, "PPV", above=0.43, n=400).power == pytest.approx(passes.mean(), abs=0.012)
