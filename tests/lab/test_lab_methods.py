"""Method comparison against R's mcr, the methods' definitions, and simulation."""

import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc import lab, plot
from dxunc.lab import absolute, percent, regression
from dxunc.text.stop import Stop


def pairs(n=40, slope=1.04, seed=0, cv=0.02):
    rng = np.random.default_rng(seed)
    truth = np.exp(rng.uniform(np.log(60), np.log(300), n))
    return rng.normal(truth, cv * truth), rng.normal(slope * truth, cv * truth)


OLD, NEW = pairs()


def fields(estimate):
    return [float(number) for number in (estimate.value, estimate.lower, estimate.upper)]


def test_creatinine_equals_mcr(shared):
    data = pd.read_csv(shared("precision/creatinine_serum_plasma.csv"))
    ranks, deming, weighted = (
        lab.method_comparison(data, "serum.crea", "plasma.crea", method=method)
        for method in (None, "deming", "weighted-deming")
    )
    # mcr's floats decide which slopes are exactly -1, and that moves its numbers by up to 2e-4.
    assert_allclose(fields(ranks.intercept), [-0.117173, -0.200115, -0.02], atol=2e-4)
    assert_allclose(fields(ranks.slope), [1.088009, 1, 1.173005], atol=2e-4)
    assert_allclose([deming.intercept.value, deming.slope.value], [-0.058913, 1.054539], atol=1e-6)
    assert_allclose([weighted.intercept.value, weighted.slope.value], [-0.125494, 1.111956], atol=1e-6)
    bias = deming.bias_at(1.2)
    assert_allclose(
        [deming.intercept.u, deming.slope.u, bias.value, bias.u], [0.034375, 0.024883, 0.006534, 0.015382], atol=1e-6
    )
    assert (round(deming.correlation, 4), deming.n) == (-0.8947, 108)
    assert_allclose([deming["mean_difference"].value, deming["sd_difference"].value], [0.007685, 0.156418], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_passing_bablok_is_the_shifted_median(seed):
    x, y = (results.round() for results in pairs(23 + seed, seed=seed, cv=0.12))
    with np.errstate(all="ignore"):
        slopes = np.array([(y[j] - y[i]) / (x[j] - x[i]) for i, j in itertools.combinations(range(len(x)), 2)])
    slopes = np.sort(np.where(np.isinf(slopes), np.inf, slopes)[~np.isnan(slopes) & (slopes != -1)])
    middle = (len(slopes) - 1) / 2 + np.sum(slopes < -1)
    expected = np.tan(np.arctan(slopes[[int(np.floor(middle)), int(np.ceil(middle))]]).mean())
    line = regression.passing_bablok(x, y, 0.95)
    assert (line.slope, line.intercept) == pytest.approx((expected, np.median(y - expected * x)))
    assert regression.passing_bablok(x / 10, y / 10, 0.95).slope == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("decimals", [0, 6])
def test_slopes_that_are_not_listed_are_the_same(monkeypatch, decimals):
    x, y = (results.round(decimals) for results in pairs(60))
    listed = regression.passing_bablok(x, y, 0.95)
    monkeypatch.setattr(regression, "_MOST_SORTED", 0)
    searched = regression.passing_bablok(x, y, 0.95)
    assert_allclose([searched.slope, *searched.limits[1]], [listed.slope, *listed.limits[1]], rtol=1e-9)


@pytest.mark.parametrize("ratio", [1, 4])
def test_deming_is_the_first_principal_axis_once_the_errors_are_equal(ratio):
    direction = np.linalg.eigh(np.cov(OLD, NEW * ratio**0.5))[1][:, 1]
    line = regression.deming(OLD, NEW, ratio, weighted=False)
    assert line.slope == pytest.approx(direction[1] / direction[0] / ratio**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "weighted-deming"])
def test_ten_thousand_pairs_in_little_memory(method):
    x, y = pairs(10_000)
    tracemalloc.start()
    lot = lab.method_comparison(x, y, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # all the slopes would take 400 MB
    bias = lot.bias_at(126)
    assert abs(bias.value - 0.04 * 126) < 3 * bias.u
    assert bias.u == pytest.approx(126 * 0.02 * 2**0.5 / 100 * (1.25 if method is None else 1), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "weighted-deming"])
def test_the_bias_is_covered(method):
    at, held = np.array([70, 126, 250]), []
    for seed in range(200):
        bias = lab.method_comparison(*pairs(20, seed=seed), method=method).bias_at(at)
        held.append((bias.lower <= 0.04 * at) & (0.04 * at <= bias.upper))
    assert_allclose(np.mean(held, axis=0), 0.955, atol=0.04)


def test_the_verdict():
    lot = lab.method_comparison(OLD, NEW, at=[100, 126], allowable=percent(8))
    bias = lot.bias_at(126)
    sizes = [1.01 * bias.upper, 0.99 * bias.upper, 1.01 * bias.lower, 0.99 * bias.lower]
    assert [lot.verdict(126, absolute(float(size))) for size in sizes] == [
        "accept",
        "inconclusive",
        "inconclusive",
        "reject",
    ]
    assert (lot.verdict(), lot.verdict(allowable=[percent(8), percent(1)])) == ("accept", "reject")
    assert lot.verdicts([126, 900]).tolist() == ["accept", "inconclusive"]  # no sample lies near 900
    assert lab.method_comparison(NEW, OLD).verdict(126, percent(1)) == "reject"
    assert lot.to_xarray().value.sel(quantity="bias", at=126) == bias.value
    with pytest.raises(TypeError, match="needs the decision limits"):
        lab.method_comparison(OLD, NEW).verdict()


def test_the_order_of_the_rows_changes_nothing():
    one, other = (lab.method_comparison(OLD[::step], NEW[::step]).bias_at(126) for step in (1, -1))
    assert fields(one) == fields(other)


def test_a_bias_below_the_rounding_step_is_seen():
    rng = np.random.default_rng(1)
    truth = rng.normal(140, 4, 150)
    old, new = (rng.normal(truth + shift, 0.4).round() for shift in (0, 0.35))
    lot = lab.method_comparison(old, new)
    assert (lot.method, "therefore Deming's" in lot.notes[0]) == ("deming", True)
    assert 0 < lot.bias_at(140).lower < 0.35 < lot.bias_at(140).upper
    with pytest.warns(dx.DxuncWarning, match="below one step"):
        assert lab.method_comparison(old, new, method="passing-bablok").bias_at(140).value == 0


def changes():
    parts = [
        pd.DataFrame(np.transpose(pairs(30, slope, seed)), columns=["old", "new"])
        for seed, slope in enumerate([1, 0.92, 1.03])
    ]
    return pd.concat(
        [part.assign(lot=label) for part, label in zip(parts, (9, 10, 11), strict=True)][::-1], ignore_index=True
    )


def test_changes_add_up_to_the_drift():
    comparison = lab.method_comparison(changes(), "old", "new", subgroups="lot", at=126, method="weighted-deming")
    assert list(comparison.axes["subgroup"]) == ["9", "10", "11"]
    rng, level = np.random.default_rng(0), 126
    for part in comparison.parts.values():
        intercept, slope = rng.multivariate_normal(part.line[:2], part.line.covariance, 100_000).T
        level = intercept + slope * level
    drift = comparison.drift.bias_at(126)
    assert (drift.value, drift.u) == pytest.approx((level.mean() - 126, level.std()), rel=0.01)
    assert (comparison["drift"].value[-1], comparison["bias"].value[1]) == (
        drift.value,
        comparison[10].bias_at(126).value,
    )
    ax = plot.drift(comparison, ax=plot.style.detached())
    assert_allclose(ax.containers[1].lines[0].get_ydata().astype(float), comparison["drift_percent"].value)


def test_the_ferritin_lot_that_reads_low(cli, shared):
    flags = "--first old.lot --second new.lot --at 30 --allowable 5% --format json"
    code, _, err = cli("lab methods --data", path := shared("precision/ferritin_two_lots.csv"), flags)
    assert (code, "--subgroups period" in err) == (2, True)
    rows = pd.DataFrame(json.loads(cli("lab methods --subgroups period --data", path, flags)[1]))
    rejected = rows.query("quantity == 'bias_percent' and verdict == 'reject'")
    assert (list(rejected.subgroup), round(rejected.value.item())) == (["5"], -9)


@pytest.mark.parametrize(
    ("arguments", "options", "kind"),
    [
        ((OLD, NEW / 18), {}, "unit"),
        ((OLD, NEW), {"at": 7}, "unit"),
        (([f"{x:.1f} ng/mL" for x in OLD], [f"{x:.1f} nmol/L" for x in NEW]), {}, "unit"),
        ((OLD, 1.05 * OLD), {}, "coarse"),
        ((OLD, NEW), {"at": 126, "allowable": percent(0.03)}, "size"),
        ((OLD, NEW * np.where(np.arange(40) == 3, 10, 1)), {}, "stray"),
        (([*OLD, -999], [*NEW, -999]), {}, "missing_code"),
        ((pairs(200)[0], pairs(200)[1] - (pairs(200)[0] - 150) ** 2 / 400), {}, "curved"),
        ((changes(), "old", "new"), {}, "pooled"),
        ((pd.DataFrame({"sample_id": np.arange(40) // 2, "a": OLD, "b": NEW}), "a", "b"), {}, "repeated_id"),
    ],
)
def test_stops(arguments, options, kind):
    with pytest.raises(Stop) as caught:
        lab.method_comparison(*arguments, **options)
    assert caught.value.doubt.kind == kind
    assert "It was accepted" in " ".join(lab.method_comparison(*arguments, **options, accept=[kind, "stray"]).notes)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((OLD[:4], NEW[:4]), {}, "at least 5 pairs"),
        ((OLD, OLD), {}, "all the same"),
        ((OLD, 400 - NEW), {}, "No rising line"),
        ((OLD - 100, NEW - 100), {"method": "weighted-deming"}, "above 0"),
        ((OLD, NEW), {"method": "ols"}, "Unknown method"),
        ((OLD, NEW), {"allowable": percent(3)}, "Give at too"),
        ((OLD, NEW), {"at": 126, "allowable": 3}, "relative or absolute"),
        ((OLD, NEW), {"at": [70, 100, 126], "allowable": [percent(3)] * 2}, "2 amounts for 3"),
        ((OLD, NEW), {"subgroups": np.arange(40) > 2}, "only 3 pairs"),
        (pairs(100_001), {}, "at most 100,000"),
    ],
)
def test_errors(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lab.method_comparison(*arguments, **options)


def test_censored_pairs_are_left_out_and_named():
    lot = lab.method_comparison(["<5", *OLD], [4.2, *NEW])
    assert (lot.n, "beyond the measuring range" in lot.notes[0]) == (40, True)


def test_the_plots_show_the_pairs_the_line_and_the_limits_of_agreement():
    lot = lab.method_comparison(pd.Series(OLD, name="$a^$"), pd.Series(NEW, name="b"), at=126)
    ax = plot.method_comparison(lot, ax=plot.style.detached())
    assert_allclose(ax.lines[0].get_data(), [OLD, NEW])
    x, y = ax.lines[1].get_data()
    assert_allclose(y, lot.intercept.value + lot.slope.value * x)
    assert plot.style.render(ax, ".svg")
    ax, shares = plot.bland_altman(lot, relative=True, ax=plot.style.detached()), 200 * (NEW - OLD) / (NEW + OLD)
    assert_allclose(
        [line.get_ydata()[0] for line in ax.lines[-2:]], stats.norm.interval(0.95, shares.mean(), shares.std(ddof=1))
    )
