"""dx.compare and its command, against published numbers, a general optimiser and simulation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from compare_coverage import counted_coverage
from scipy import optimize, stats

import dxunc as dx
from dxunc.plot import style

pytestmark = pytest.mark.xdist_group("compare")
Z = stats.norm.ppf(0.975)


def net_benefit(p):
    return p.tp - p.fp / 9


MEASURES = ["Se", "LR+", net_benefit]


def simulated(n=(60, 90), seed=0):
    rng = np.random.default_rng(seed)
    ill = np.arange(sum(n)) < n[0]
    values = rng.multivariate_normal([10, 10], [[1, 0.6], [0.6, 1]], sum(n)) + np.outer(ill, [1.8, 1.1])
    return pd.DataFrame(np.round(values, 1), columns=["a", "b"]).assign(status=ill.astype(int))


def paired(frame, thresholds=(11, 10.5), values=("a", "b"), **options):
    measures = None if thresholds is None else MEASURES
    return dx.compare(frame, values, "status", 1, threshold=thresholds, measures=measures, **options)


def from_cells(diseased, nondiseased, **options):
    """Two yes/no tests, from the numbers positive by both, the first, the second and neither."""
    rows = [(*calls, status) for status in (1, 0) for calls in ((1, 1), (1, 0), (0, 1), (0, 0))]
    frame = pd.DataFrame(rows, columns=["a", "b", "status"]).assign(n=[*diseased, *nondiseased])
    return dx.compare(frame, ["a", "b"], "status", 1, counts="n", measures=MEASURES, **options)


def tango(first, second, n):
    """The differences of two paired rates that Tango's score test accepts (Stat. Med. 17, 1998)."""
    d = np.linspace(-0.999, 0.999, 20_000)
    b = (2 * n - first + second) * d - first - second
    rate = (np.sqrt(b**2 + 8 * n * second * d * (1 - d)) - b) / (4 * n)
    return d[abs(first - second - n * d) <= Z * np.sqrt(n * (2 * rate + d * (1 - d)))][[0, -1]]


@pytest.mark.parametrize(
    ("file", "values", "label", "diseased", "areas", "z", "p"),
    [
        ("asah", ["s100b", "wfns"], "outcome", "Poor", (0.7313686, 0.8236789), -2.208984, 0.027176),
        ("wieand_pancreas", ["ca199", "ca125"], "status", 1, (0.8614379, 0.7055556), 2.722065, 0.006488),
        ("nhanes_fpg_all_ages", ["fpg_mg_dl", "hba1c_pct"], "diabetes", 1, (0.8957023, 0.8499225), 5.147981, 2.633e-7),
    ],
)
def test_delong_matches_proc(shared, file, values, label, diseased, areas, z, p):
    area = dx.compare(dx.read_table(shared(f"studies/{file}.csv")), values, label, diseased)["AUC"]
    assert (area.first.value, area.second.value, area.value / area.u_sampling) == pytest.approx((*areas, z), abs=1e-6)
    assert area.p_value == pytest.approx(p, rel=2e-4)


def test_yes_no_tests_match_dtcompair(shared):
    both = dx.compare(pd.read_csv(shared("studies/paired_binary.csv")), ["y2", "y1"], "d", 1, measures=MEASURES)
    se, ratio = both["Se"], both["LR+"]
    assert (se.value, se.lower, se.upper) == pytest.approx((-0.12417, -0.16732, -0.08275), abs=5e-4)  # Tango's
    spread = np.exp(Z * ratio.u_sampling / ratio.value * np.array([0, -1, 1]))
    assert spread / ratio.value == pytest.approx([0.73457, 0.56644, 0.95260], abs=1e-5)


@pytest.mark.parametrize(
    "cells", [((20, 9, 3, 8), (6, 4, 11, 59)), ((12, 4, 0, 4), (2, 0, 1, 37)), ((9, 0, 0, 3), (1, 2, 0, 20))]
)
def test_limits_are_the_extremes_of_the_region_and_near_tangos(cells):
    counts, both = np.array(cells, float), from_cells(*cells, prevalence=0.2)

    def contrast(scores, name, side):
        scores = scores.reshape(2, 4)
        moved = np.maximum(scores / 2 + np.sqrt(counts + scores**2 / 6), 0) ** 2
        se, fpr = (moved[:, :1] + moved[:, 1:3]) / moved.sum(axis=1, keepdims=True)
        of_tests = {"Se": se, "LR+": np.log(se / fpr), "net_benefit": 0.2 * se - 0.8 * fpr / 9}[name]
        return side * (of_tests[0] - of_tests[1])

    start, room = np.full(8, 0.5), {"type": "ineq", "fun": lambda scores: Z**2 - scores @ scores}
    inside = {"bounds": [(-Z, Z)] * 8, "constraints": room, "tol": 1e-11}
    for name in ("Se", "LR+", "net_benefit"):
        ends = [s * optimize.minimize(contrast, start, (name, s), **inside).fun for s in (1, -1)]
        limits = np.array([both[name].lower, both[name].upper])
        assert (np.log(limits) if name == "LR+" else limits) == pytest.approx(ends, abs=1e-3 * (ends[1] - ends[0]))
    ends = tango(*cells[0][1:3], sum(cells[0]))
    assert (both["Se"].lower, both["Se"].upper) == pytest.approx(ends, abs=0.08 * (ends[1] - ends[0]))


def test_the_uncertainty_of_a_users_measure_matches_the_bootstrap():
    both, rng = paired(simulated((300, 500))), np.random.default_rng(1)
    drawn = rng.multinomial(800, both.pairs.ravel() / 800, 40_000) / 800
    gain = drawn[:, 1] - drawn[:, 2] - (drawn[:, 5] - drawn[:, 6]) / 9
    assert (both["net_benefit"].value, both["net_benefit"].u_sampling) == pytest.approx(
        (gain.mean(), gain.std()), rel=0.02
    )


def test_the_interval_touches_no_difference_at_the_level_of_the_p_value():
    frame = simulated((25, 40), seed=3)
    for name, difference in paired(frame, (11, 11)).items():
        at_p = paired(frame, (11, 11), level=1 - float(difference.p_value))[name]
        null = float(difference.contrast == "ratio")
        assert min(abs(at_p.lower - null), abs(at_p.upper - null)) < 1e-3 * difference.u_combined
        assert (difference.p_value < 0.05) == (not difference.lower <= null <= difference.upper)


def test_swapping_or_mirroring_the_tests():
    frame = simulated()
    both, swapped = paired(frame), paired(frame, (10.5, 11), ["b", "a"])
    mirrored = paired(frame.assign(b=-frame["b"]), (11, -10.5), direction=["higher", "lower"])
    pd.testing.assert_frame_equal(mirrored.to_frame(), both.to_frame())
    for name, difference in both.items():
        ends = np.array([swapped[name].upper, swapped[name].value, swapped[name].lower])
        assert (difference.lower, difference.value, difference.upper) == pytest.approx(
            1 / ends if name == "LR+" else -ends, abs=1e-5
        )


@pytest.mark.parametrize("threshold", [11, 13])
def test_identical_columns_give_no_difference_and_no_nan(threshold):
    frame = simulated()
    contrasts = paired(frame.assign(b=frame["a"]), threshold).to_frame().set_index("measure")
    assert not contrasts.isna().any(axis=None)
    assert contrasts["value"].to_dict() == {"AUC": 0, "Se": 0, "LR+": 1, "net_benefit": 0}
    assert (set(contrasts["u_combined"]), set(contrasts["p_value"])) == ({0}, {1})
    assert contrasts.loc["Se", "upper"] == pytest.approx(3 / 60, rel=0.02)  # the rule of three


def test_zero_cells_and_perfect_separation():
    ratio = from_cells((10, 5, 2, 3), (0, 0, 6, 34))["LR+"]
    assert (ratio.value, ratio.upper, 1 < ratio.lower < 5) == (np.inf, np.inf, True)
    with pytest.warns(dx.DxuncWarning, match=r"LR\+ is undefined"):
        ratio = from_cells((10, 5, 2, 3), (0, 0, 0, 40))["LR+"]
    assert (ratio.lower, ratio.upper, ratio.p_value) == (0, np.inf, 1)
    se = from_cells((0, 142, 0, 0), (0, 2, 1, 340))["Se"]
    assert (se.value, se.u_sampling, se.cells()["lower"]) == (1, 0, "0.956")
    area = paired(pd.DataFrame({"a": [1, 2, 3, 4, 5, 6], "b": 2.5, "status": [0, 0, 0, 1, 1, 1]}), None)["AUC"]
    assert (area.value, area.u_sampling, area.lower < 0, area.p_value > 0.05) == (0.5, 0, True, True)


def test_rows_that_lack_a_result_are_counted():
    frame = simulated()
    gaps = frame.assign(a=frame["a"].mask(frame.index == 3), b=frame["b"].mask(frame.index.isin([3, 70, 71])))
    both = paired(gaps)
    pd.testing.assert_frame_equal(both.to_frame(), paired(frame.drop([3, 70, 71])).to_frame())
    assert "3 with a missing value" in both.notes[0]
    assert (both.origin.rows_used, both.origin.columns["second"]) == (147, "b")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(paired(gaps, None))).to_frame(), both.to_frame()[:1])


def test_each_assay_adds_its_own_part():
    assays = [dx.Assay(b0=0.05, n=12, acts_on="value"), dx.Assay(b1=0.008, acts_on="value")]
    bare, both = paired(simulated((200, 300))), paired(simulated((200, 300)), assay=assays)
    assert both["AUC"].u_measurement == 0
    for name in ("Se", "net_benefit"):
        difference = both[name]
        assert difference.u_measurement == pytest.approx(
            np.hypot(difference.first.u_measurement, difference.second.u_measurement)
        )
        assert difference.u_sampling == pytest.approx(bare[name].u_sampling)
        assert difference.dof == pytest.approx(11 * (difference.u_combined / difference.first.u_measurement) ** 4)
        widening = (difference.upper - difference.lower) / (bare[name].upper - bare[name].lower)
        assert widening == pytest.approx(difference.u_combined / difference.u_sampling, rel=0.05)


@pytest.mark.slow
def test_a_grid_holds_each_pair_of_thresholds():
    frame, first, second = simulated(), np.array([11.5, 10, 11]), np.linspace(9.5, 11.5, 25)
    grid = paired(frame, [first, second])
    assert grid["Se"].p_value.shape == grid["AUC"].value.shape == (3, 25)
    rows = grid.to_frame().set_index(["threshold_1", "threshold_2"]).sort_index(kind="stable")
    for at in ((11.5, 9.5), (11, 11.5), (10, 10.5)):
        pd.testing.assert_frame_equal(rows.loc[at].reset_index(drop=True), paired(frame, at).to_frame(), rtol=1e-3)
    assert [row[0] for row in grid.table(most=3).rows] == ["AUC", "Se", "Se"]
    assert "extremes over the 75 points" in str(grid)


def test_censored_results_count_where_the_thresholds_decide_them():
    frame = simulated()
    limited = frame.assign(a=frame["a"].astype(object).mask(frame["a"] < 9.5, "<9.5").mask(frame["a"] > 12, ">12"))
    for at in ((9.5, 10.5), (12, 10.5)):
        assert np.array_equal(paired(limited, at).pairs, paired(frame, at).pairs)
    with pytest.warns(dx.DxuncWarning) as caught:
        se = paired(limited, (12.5, 10.5))["Se"]
    assert any("a difference has no single value" in str(warning.message) for warning in caught)
    placed = (frame.assign(a=frame["a"].mask(frame["a"] > 12, at)) for at in (12.1, 13))
    with pytest.warns(dx.DxuncWarning):  # nobody is positive in the first
        least, most = (paired(rows, (12.5, 10.5))["Se"] for rows in placed)
    assert np.isnan([se.value, se.p_value]).all() and (se.lower, se.upper) == pytest.approx(
        np.array([least.lower, most.upper]), abs=1e-5
    )


def test_the_intervals_cover_with_many_and_with_few_discordant_pairs():
    for cells in (((50, 20, 10, 20), (10, 15, 10, 65)), ((80, 6, 2, 12), (10, 4, 2, 84))):
        truth = from_cells(*cells, prevalence=0.2)
        coverage = counted_coverage(truth, [50, 100], 1000, np.random.default_rng(0), MEASURES)
        assert all(0.93 < covered < 0.985 for covered in coverage.values()), coverage


def test_two_sets_of_patients_match_newcombes_example():
    """Newcombe (Stat. Med. 17, 1998) has 56/70 less 48/80; the score interval is 0.053 to 0.338."""
    first, second = dx.from_counts(tp=56, fn=14, fp=9, tn=51), dx.from_counts(tp=48, fn=32, fp=12, tn=48)
    both = dx.compare(first, second, measures=MEASURES)
    se = both["Se"]
    assert (se.value, se.lower, se.upper) == pytest.approx((0.2, 0.053, 0.338), abs=2e-3)
    assert se.u_sampling == pytest.approx(np.sqrt(0.8 * 0.2 / 70 + 0.6 * 0.4 / 80))
    assert both["AUC"].value == pytest.approx((0.8 + 0.85 - 0.6 - 0.8) / 2)
    assert se.budget()["contribution"][:2].to_list() == pytest.approx(np.sqrt([0.6 * 0.4 / 80, 0.8 * 0.2 / 70]))
    assert "prevalences differ" in " ".join(both.notes)


def test_one_column_in_two_sets_of_patients():
    frame = simulated().assign(site=["North", "south", "north "] * 50)
    halves = (frame[(frame["site"] == "south") == is_south] for is_south in (False, True))
    studies = [dx.fit(half["a"], half["status"], 1, family="empirical") for half in halves]
    both = paired(frame, 11, "a", by="site")
    assert (both.names, both.paired) == (("site North", "site south"), False)
    pd.testing.assert_frame_equal(both.to_frame(), dx.compare(studies, threshold=11, measures=MEASURES).to_frame())


@pytest.mark.slow
def test_studies_of_families_and_one_outside_prevalence():
    first = dx.Study(dx.Normal(12, 1.2, 400), dx.Normal(10, 1, 900), dx.Assay(b0=0.03, n=50, acts_on="parameters"))
    second, outside = first.replace(diseased=dx.Normal(11.6, 1.2, 300)), dx.Prevalence(0.1, n=2000)
    both = dx.compare(first, second, threshold=11, measures=MEASURES, prevalence=outside)
    separate = [dx.accuracy(study, 11, measures=MEASURES) for study in both.studies]
    se, areas = both["Se"], [dx.design.auc(study, at=11) for study in both.studies]
    assert se.value == pytest.approx(stats.norm.cdf(1 / 1.2) - stats.norm.cdf(0.6 / 1.2))
    for field in ("u_sampling", "u_measurement"):
        assert getattr(se, field) == pytest.approx(np.hypot(*(getattr(result["Se"], field) for result in separate)))
        assert getattr(both["AUC"], field) == pytest.approx(np.hypot(*(getattr(area, field) for area in areas)))
    assert se.upper - se.lower == pytest.approx(2 * stats.t.ppf(0.975, se.dof) * se.u_combined, rel=0.01)
    # The gain is the prevalence times the difference in Se, so the shared prevalence adds only in proportion.
    apart = np.hypot(*(result["net_benefit"].u_sampling for result in separate))
    assert both["net_benefit"].u_sampling < 0.55 * apart


def test_doubts_name_their_test():
    frame = simulated()
    with pytest.raises(ValueError, match=r"(?s)^b: No direction was named.*direction=\['higher', 'lower'\]"):
        paired(frame.assign(b=-frame["b"]), None)
    with pytest.warns(dx.DxuncWarning, match=r"^b: The direction.*direction=\['higher', 'lower'\]"):
        paired(frame.assign(b=-frame["b"]), None, direction="higher")
    with pytest.raises(ValueError, match="patients in common"):
        dx.compare(*(dx.fit(frame, value=column, label="status", diseased=1, family="empirical") for column in "ab"))
    with pytest.raises(ValueError, match=r"-999"):
        paired(frame.assign(a=frame["a"].mask(frame.index == 3, -999)), None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": "a"}, "two tests on the same patients"),
        ({"values": ["a", "c"]}, "Unknown column 'c'"),
        ({"values": ["a", "status"]}, "is the label"),
        ({"values": "a", "by": "b"}, "must divide the patients in two"),
        ({"threshold": [1, 2, 3]}, "there are two tests"),
        ({"threshold": [11, None]}, "a threshold for each test"),
        ({"threshold": [11, np.nan]}, "must be finite"),
        ({"threshold": [np.arange(1000)] * 2}, "at most"),
        ({"measures": ["Se"]}, "need a threshold"),
        ({"direction": "up"}, "Unknown direction"),
        ({"assay": [0.1, 0.2]}, "must be a dx.Assay"),
        ({"method": "bootstrap"}, "Unknown method"),
        ({"data": "study.csv"}, "dx.read_table"),
        ({"data": dx.examples.fpg}, "applies to a table"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dx.compare(**{"data": simulated(), "values": ["a", "b"], "label": "status", "diseased": 1} | options)


def test_the_plots_draw_the_numbers():
    both = paired(simulated())
    lines = [line.get_xydata() for line in dx.plot.rocs(both, ax=style.detached()).lines]
    areas = [abs(np.trapezoid(xy[:, 1], xy[:, 0])) for xy in lines if len(xy) > 2]  # but the diagonal
    assert areas == pytest.approx(np.array([both["AUC"].first.value, both["AUC"].second.value]))
    ax = dx.plot.forest(both, ax=style.detached())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["LR+", "AUC", "Se", "net_benefit"]
    drawn = np.concatenate([panel.collections[0].get_segments() for panel in ax.figure.axes])[:, :, 0]
    rows = both.to_frame().sort_values("contrast", kind="stable")
    assert drawn == pytest.approx(rows[["lower", "upper"]].to_numpy())


def test_the_command(cli, tmp_path):
    simulated().to_csv(data := tmp_path / "pairs.csv", index=False)
    common = "compare --label status --diseased 1 --data", data
    code, out, _ = cli(
        *common, "--values a,b --format json --plot", tmp_path / "roc.svg", "--forest", tmp_path / "f.svg"
    )
    assert (code, json.loads(out)[0]["p_value"]) == (0, pytest.approx(paired(simulated(), None)["AUC"].p_value))
    assert sorted(path.name for path in tmp_path.glob("*.svg")) == ["f.svg", "roc.svg"]
    out = cli(*common, "--value a --value b --b0 0.1,- --cv 1%,2% --acts-on value --n-qc 20")[1]
    assert "b0 0.1, b1 0.01" in out
    assert "b0 0, b1 0.02" in out
    for flags, words in (("--threshold 1,2,3", "repeat the flag"), ("--b1 x", "a number"), ("--cv 2", "the sign")):
        code, out, err = cli(*common, "--values a,b", flags)
        assert (code, out, words in err) == (2, "", True)
    simulated().value_counts().to_csv(data)
    out = cli(*common, "--values a,b --count count --format json")[1]
    assert json.loads(out)[0]["u_sampling"] == pytest.approx(paired(simulated(), None)["AUC"].u_sampling)
    for name, tp in (("men", 56), ("women", 48)):
        dx.save_study(dx.from_counts(tp=tp, fn=14, fp=9, tn=51), tmp_path / f"{name}.toml")
    assert "men against women" in cli("compare", tmp_path / "men.toml", tmp_path / "women.toml", "--measure AUC")[1]


@pytest.mark.slow
def test_a_pole_of_one_tests_curve_leaves_no_single_difference():
    def per_gini(curve):
        return 1 / (2 * (curve.nondiseased * (curve.rates.se - curve.diseased / 2)).sum() - 1)

    weak, strong = (
        dx.Study(dx.Empirical(np.arange(20) + shift), dx.Empirical(np.arange(20) - shift)) for shift in (0.75, 5.25)
    )
    with pytest.warns(dx.DxuncWarning) as said:
        result = dx.compare(weak, strong, measures=per_gini, names=["weak", "strong"], n=[40, 40_000])
    assert [str(warning.message)[:25] for warning in said if "pole" in str(warning.message)] == [
        "weak: per_gini has a pole"
    ]
    difference = result["per_gini"]
    assert np.isnan(difference.value).tolist() == np.isinf(difference.upper).tolist() == [True, False]
    assert np.isnan(difference.first.value).tolist() == [True, False]
    first, second = (1 / (2 * fields.value[1] - 1) for fields in (result["AUC"].first, result["AUC"].second))
    assert difference.value[1] == pytest.approx(first - second)
    assert np.isnan(difference.p_value).tolist() == [True, False]
