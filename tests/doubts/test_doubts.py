"""Each doubt is raised where it is due, once, and in the terms of the interface in use."""

import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from false_alarms import POPULATIONS, alarms
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dxunc as dx
from dxunc import doubts
from dxunc.fitting import goodness
from dxunc.fitting.refit import with_families
from dxunc.grid import numpy_curves
from dxunc.grid.axes import make_grid
from dxunc.reading import strays
from dxunc.text import wording
from dxunc.text.stop import Stop

fpg, ogtt = dx.examples.fpg, dx.examples.ogtt
PAGE = wording.Interface("page", {"family": "Family", "acts_on=value": "the result"})


def spread(distribution, n, decimals=1):
    """A sample with no chance in it."""
    return distribution.ppf((np.arange(n) + 0.5) / n).round(decimals)


def fitted(ill, well, family="normal", **options):
    return dx.fit(np.r_[ill, well], np.repeat([1, 0], [len(ill), len(well)]), 1, family=family, **options)


SKEWED = spread(stats.lognorm(1.2, 0, 30), 40), spread(stats.lognorm(0.7, 0, 3.4), 60)
HBA1C = spread(stats.norm(7.2, 0.9), 20), spread(stats.norm(5.6, 0.5), 30)


def warned(study, method=None, **at):
    """The warnings by kind, with no numbers computed."""
    grid = make_grid("posterior" if "x" in at else "accuracy", study, at, method=method)
    return {doubt.kind: doubt for doubt in doubts.warnings(grid)}


def noted(study, **at):
    grid = make_grid("posterior" if "x" in at else "accuracy", study, at)
    return {doubt.kind: doubt for doubt in doubts.notes(grid, "calibrated", {})}


def as_file(path, ill, well):
    pd.DataFrame({"v": np.r_[ill, well], "d": np.repeat([1, 0], [len(ill), len(well)])}).to_csv(path, index=False)
    return "--data", path, "--value v --label d --diseased 1"


def test_a_doubt_is_text_with_facts_and_pickles():
    with pytest.warns(dx.DxuncWarning) as caught:
        result = dx.posterior(fpg, x=np.linspace(45, 126, 82), method="published")
    assert [dx.Doubt.of(warning.message) for warning in caught] == list(result.warnings)
    outside, turned = pickle.loads(pickle.dumps(result)).warnings
    assert (outside.kind, outside.axis, turned.kind) == ("outside", "x", "turns_back")
    assert outside == f"{outside.finding} {outside.advice}" == json.loads(json.dumps(outside))
    sigma = np.sqrt(np.log1p((17.7 / 120.7) ** 2))
    assert_allclose(outside.spans, [(45, stats.lognorm(sigma, 0, 120.7 * np.exp(-(sigma**2) / 2)).ppf(3.167e-5))], 1e-4)
    assert "22 of the 82 results (45 to 66)" in outside


def test_options_are_named_as_the_interface_has_them():
    said = []
    for interface in (wording.PYTHON, wording.COMMAND, PAGE):
        with wording.speaking(interface):
            said.append([wording.option(*option) for option in (("acts_on", "value"), ("family",), ("missing", -99.0))])
            doubt = warned(fitted(*SKEWED), threshold=4)["misfit"]
            assert wording.option("family", "empirical") in doubt.advice
    assert said == [
        ['acts_on="value"', "family", "missing=-99"],
        ["--acts-on value", "--family", "--missing -99"],
        ["“the result” under “acts on”", "“Family”", "“-99” under “missing”"],
    ]
    assert doubt.mend.changes == {"family": "empirical"}


def test_no_doubt_shows_syntax_on_a_page():
    with wording.speaking(PAGE):
        raised = [
            *warned(fitted(*HBA1C, direction="lower"), threshold=48).values(),
            *fitted(np.r_[HBA1C[0], 650], HBA1C[1], accept="stray").accepted,
            *warned(fitted(*SKEWED).replace(fit=None), "published", x=-300, u_m=3).values(),
            *warned(fitted(*SKEWED), x=0.6).values(),
            *dx.accuracy(ogtt, method="published").notes,
        ]
    assert len({doubt.kind for doubt in raised}) >= 7
    assert not [doubt for doubt in raised if re.search(r"--|=|dx\.|\w_\w", doubt.replace("u_m", ""))]


@pytest.mark.parametrize("name", ["normal, unequal SDs, rounded", "lognormal, very skewed", "gamma"])
def test_few_well_specified_studies_get_any_warning(name):
    tallies = alarms(POPULATIONS[name], (30, 50), 250, seed=100)
    assert max(tallies["point"], tallies["axis"]) <= 0.05 * 250


def test_the_fit_check_is_anderson_and_darlings():
    rng = np.random.default_rng(1)
    for x in rng.gamma(6, size=(150, 80)):
        n, z = len(x), np.sort(stats.zscore(x, ddof=1))
        statistic = -n - np.mean((2 * np.arange(n) + 1) * (stats.norm.logcdf(z) + stats.norm.logsf(z)[::-1]))
        departs = goodness.departs(dx.Normal(x.mean(), x.std(ddof=1), n), dx.Empirical(x), None)
        assert departs == (statistic * (1 + 0.75 / n + 2.25 / n**2) > 1.035)  # D'Agostino and Stephens, table 4.7


def test_rounding_and_censoring_are_no_misfit():
    x = np.random.default_rng(2).normal(np.repeat([6.4, 5.6], 20_000), 0.4).round(1)
    assert not warned(fitted(x[:20_000], x[20_000:]), threshold=[5.7, 6, 6.5])
    ill, well = (np.maximum(results, 2.5) for results in SKEWED)
    assert not warned(fitted(ill, well, family="lognormal", censored=-1 * (np.r_[SKEWED] < 2.5)), threshold=[2, 4])


@pytest.mark.parametrize("family", [dx.Normal, dx.LogNormal, dx.Gamma])
def test_the_checks_curves_are_scipys(family):
    law = {dx.Normal: stats.norm(4, 2), dx.Gamma: stats.gamma(4)}.get(family)
    law = law or stats.lognorm(np.sqrt(np.log(1.25)), 0, 4 / np.sqrt(1.25))
    group, x, z = family(4, 2, 9), np.array([-1, 0.5, 4, 20]), np.array([-4, 0, 3.0])
    assert_allclose(numpy_curves.below(group, x), law.cdf(x), atol=1e-15)
    assert_allclose(numpy_curves.log_density(group, x), law.logpdf(x))
    assert_allclose(numpy_curves.at_scores(group, z), law.ppf(stats.norm.cdf(z)))


def test_a_misfit_shows_the_counted_answer():
    study, (ill, well) = fitted(*SKEWED), SKEWED
    model = stats.norm(ill.mean(), ill.std(ddof=1)).sf(4)
    assert (
        f"Se is {model:.3f} by the model but {np.mean(ill >= 4):.3f} counted"
        in warned(study, threshold=[4, 400])["misfit"]
    )
    assert re.search(
        r"At 8, the posterior is 0.0\d+ by the model but about 0.[34]\d* counted", warned(study, x=[1, 8])["misfit"]
    )
    area = stats.mannwhitneyu(ill, well).statistic / 2400
    model = stats.norm.cdf((ill.mean() - well.mean()) / np.hypot(ill.std(ddof=1), well.std(ddof=1)))
    assert f"AUC is {model:.3f} by the model but {area:.3f} counted" in doubts.of_study(study)[0]
    assert not warned(fitted(*SKEWED, family="lognormal"), threshold=[4, 8])
    assert not warned(fitted(*SKEWED, transform="log"), x=[4, 8])


def test_a_tail_that_disagrees_is_caught_at_its_threshold():
    study = fitted(spread(stats.norm(4), 200, 3), np.r_[spread(stats.norm(), 1992, 3), np.linspace(3.7, 4, 8)])
    assert (study.poor_fit, warned(study, threshold=1.5)) == (None, {})
    assert "Sp is 1.000 by the model but 0.996 counted" in warned(study, threshold=3.6)["misfit"]


def test_real_markers_do_not_follow_a_family(shared):
    ca199 = dx.fit(dx.read_groups(shared("studies/wieand_pancreas.csv"), "ca199", "status", 1), family="normal")
    assert "AUC is 0.678 by the model but 0.861 counted" in doubts.of_study(ca199)[0]
    assert "0.013 by the model but about 0.54 counted" in warned(ca199, x=37)["misfit"]
    assert "assay_breaks_model" in warned(ca199, "published", x=1000, b1=0.05)
    gamma = with_families(with_families(ca199, ["lognormal"] * 2), ["gamma"] * 2)
    shape = (gamma.diseased.mean / gamma.diseased.sd) ** 2
    assert round(stats.gamma(shape, 0, gamma.diseased.mean / shape).sf(37), 2) == 0.78
    for file, *columns in (("asah", "s100b", "outcome", "Poor"), ("nhanes_fpg_70_80", "fpg_mg_dl", "diabetes", 1)):
        assert dx.fit(dx.read_groups(shared(f"studies/{file}.csv"), *columns), family="auto").poor_fit


def test_a_saved_study_remembers_a_poor_fit(tmp_path):
    study = fitted(*SKEWED)
    dx.save_study(study, tmp_path / "s.toml")
    for path in (tmp_path / "s.toml", Path(__file__).parents[1] / "data" / "study_v2_poor_fit.toml"):
        saved = dx.load_study(path)
        assert saved.poor_fit == study.poor_fit
        assert re.search("neither group's results are normal.*counted", warned(saved, threshold=4)["misfit"])
    assert "nondiseased results are not" in warned(saved.replace(diseased=dx.Normal(9, 3, 40)), x=4)["misfit"]
    assert "misfit" not in warned(saved.replace(poor_fit=None), threshold=4)
    dx.save_study(fitted(*HBA1C), tmp_path / "s.toml")
    assert (tmp_path / "s.toml").read_text().startswith("version = 1")


@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_another_unit_lies_outside_the_data(family):
    study = fitted(*HBA1C, family=family)
    assert "results 2.5 and 48 lie outside the observed results (4.5 to 9)" in warned(study, x=[2.5, 6, 48])["outside"]
    assert list(warned(study, threshold=48)) == ["outside"]
    assert not warned(study, threshold=[4.4, 9.2])
    assert ("outside" in warned(study, x=9.2)) == (family == "empirical") != ("extrapolated" in noted(study, x=9.2))


def test_a_result_between_distant_groups():
    apart = dx.Study(dx.Normal(20, 1, 50), dx.Normal(0, 1, 50))
    assert_allclose(warned(apart, x=np.arange(21.0))["between_groups"].spans, [(4, 16)])
    assert not warned(apart, threshold=10) | warned(apart, x=[3, 17])


def test_the_posterior_turns_back():
    assert [list(warned(fpg, x=x)) for x in (7, 45, 70, 85, 200)] == [["outside"], ["outside"], ["turns_back"], [], []]
    x = np.linspace(67, 126, 300)
    with pytest.warns(dx.DxuncWarning, match="turns back"):
        result = dx.posterior(fpg, x=x)
    odds = result["posterior"].value / (1 - result["posterior"].value)
    assert_allclose(result.warnings[0].spans, [(67, x[np.argmax(odds < 2 * odds.min())])], atol=0.5)
    mirrored = dx.Study(dx.Normal(-3, 2, 50), dx.Normal(0, 1, 50))
    assert (list(warned(mirrored, x=3.5)), warned(mirrored, x=-8)) == (["turns_back"], {})


CODES = [-999], [9999], [99.9, 999, -9, -9], [0, 0]


@pytest.mark.parametrize(
    ("extra", "kind"),
    [*((codes, "missing_code") for codes in CODES), ([650], "stray"), ([0.065], "stray"), ([12.5], None)],
)
def test_strays_stop_and_are_named(extra, kind):
    ill = np.r_[HBA1C[0], extra]
    by_hand = dx.Study(dx.Empirical(ill), dx.Empirical(HBA1C[1]), threshold=6.5)
    if kind is None:
        assert not dx.accuracy(by_hand).study.accepted + fitted(ill, HBA1C[1]).accepted
        return
    for ask, place in (
        (lambda **accept: fitted(ill, HBA1C[1], **accept), "position"),
        (lambda **accept: dx.accuracy(by_hand, **accept).study, "in the diseased group"),
    ):
        with pytest.raises(Stop) as stopped:
            ask()
        assert stopped.value.doubt.kind == kind
        assert all(f"{value:g} ({place}" in stopped.value.doubt for value in extra)
        assert ask(accept=kind).accepted_kinds == (kind,)


def test_real_zeros_nines_and_long_tails_are_no_strays():
    rng = np.random.default_rng(3)
    for draw in (
        lambda: rng.poisson(2, 60),
        lambda: rng.lognormal(3, 2.5, 60).round(),
        lambda: rng.normal(3, 3, 60).round(),
    ):
        tallies = (np.unique(draw().astype(float), return_counts=True) for _ in range(200))
        assert sum(bool(strays.find(values, 1.0 * counts)) for values, counts in tallies) <= 2


def test_a_code_is_named_with_its_row_and_not_blamed_on_the_direction(cli, tmp_path):
    data = as_file(tmp_path / "d.csv", np.r_[HBA1C[0], -999], HBA1C[1])
    code, _, err = cli("accuracy", *data, "--threshold 6.5 --n 100")
    assert (code, "-999 (row 22)" in err, "direction" in err) == (2, True, False)
    assert "warning" not in cli("accuracy", *data, "--threshold 6.5 --missing -999")[2]


def test_the_direction_follows_the_tendency_and_not_the_means():
    ill, well = spread(stats.lognorm(0.5, 0, 2.2), 40, 2), spread(stats.lognorm(2.2, 0, 0.37), 40, 4)
    assert ill.mean() < well.mean()
    study = fitted(ill, well, family="lognormal")
    for form in (study, study.replace(fit=None), study.counted()):
        assert not warned(form, threshold=1)
        assert warned(form.replace(direction="lower"), threshold=1)["direction"].mend.changes == {"direction": "higher"}
    assert not warned(ogtt, diseased_mean=[-1, 3])
    useless = fitted(HBA1C[1] - 0.05, HBA1C[1])
    assert (warned(useless, threshold=5.6), "may be chance" in noted(useless, threshold=5.6)["direction"]) == ({}, True)


def test_an_assay_that_breaks_the_published_model():
    broken = warned(fpg, "published", u_m=np.arange(11.0))["assay_breaks_model"]
    assert (broken.axis, broken.spans, 'acts_on="value"' in broken) == ("u_m", ((6, 10),), True)
    assert warned(fpg, "published", x=[100, 150, 200], b1=0.04)["assay_breaks_model"].spans == ((150, 200),)
    assert not warned(fpg.replace(assay=dx.Assay(8, acts_on="value")))
    logs = fitted(*SKEWED, transform="log")
    assert [list(warned(logs, "published", x=20, b1=b1)) for b1 in (0.3, 0.4)] == [[], ["assay_breaks_model"]]
    assert not warned(logs, x=20, b1=0.4)


def test_another_family_is_fitted_again_or_doubted():
    lognormal = fitted(*SKEWED, family="lognormal", unit="U/L", direction="lower")
    expected = fitted(*SKEWED, family="gamma", unit="U/L", direction="lower")
    for start in (lognormal, lognormal.counted()):
        again = with_families(start, ["gamma", "gamma"])
        assert_allclose([again.diseased.sd, again.nondiseased.sd], [expected.diseased.sd, expected.nondiseased.sd])
        assert (again.unit, again.direction) == ("U/L", "lower")
    with pytest.warns(dx.DxuncWarning, match=r"takes over the mean and SD of the diseased group \(CV 1.7\)\."):
        with_families(lognormal.replace(fit=None), ["gamma", None])
    with pytest.warns(dx.DxuncWarning, match="takes over"):
        lognormal.replace(diseased=dx.Gamma(lognormal.diseased.mean, lognormal.diseased.sd, 40))
    assert with_families(fpg, ["gamma", None]).diseased == dx.Gamma(120.7, 17.7, 154)


@pytest.mark.slow
def test_the_nine_pairs_are_fitted_and_mark_their_own_row():
    table = dx.tables.posterior(fitted(*SKEWED, family="lognormal"), x=8)
    with warnings.catch_warnings(action="ignore"):
        expected = dx.posterior(fitted(*SKEWED, family="gamma"), x=8)["posterior"].value
    assert_allclose(table.to_frame().value[8], expected)
    assert re.findall(r"(\w+) +(\w+) +[\d. ]+the sample's, 0.4 +<- the study's own", repr(table)) == [
        ("lognormal", "lognormal")
    ]
    assert table.to_html().count("study&#39;s own") == 1
    with pytest.raises(ValueError, match="empirical study has none"):
        dx.tables.posterior(fitted(*SKEWED, family="empirical"), x=8)


def test_censored_results_that_a_threshold_leaves_open():
    study = fitted([3, 5, 8, 9], [2, 2, 1, 3, 4], censored=[0, 0, 0, 1, -1, -1, 0, 0, 0], family="empirical")
    doubt = warned(study, threshold=[1, 1.5, 2, 4])["undecided"]
    assert ("2 nondiseased censored results" in doubt, doubt.spans) == (True, ((1, 1.5),))
    assert not warned(study, threshold=[2, 9])


def test_a_short_scale():
    study = fitted(np.repeat([1, 2, 3], 6), np.repeat([0, 1, 2], 8), family="empirical", assay=dx.Assay(0.2))
    with pytest.warns(dx.DxuncWarning, match=r"1.5 lies off the study's scale \(0, 1, 2, 3\)") as caught:
        result = dx.posterior(study, x=[1, 1.5, 3])
    assert (len(caught), [note.kind for note in result.notes]) == (1, ["empty_cell", "assay_left_out"])
    assert not noted(study.replace(assay=None), x=1)


def test_an_empty_cell_prints_by_its_interval():
    result = dx.accuracy(dx.from_counts(tp=20, fp=0, fn=3, tn=30))
    assert repr(result["Sp"]) == "Sp = 1.000, u = 0, 95 % interval 0.886 to 1.000"
    assert repr(result["LR+"]) == "LR+ = inf, u = inf, 95 % interval 7.6 to inf"
    assert (result.warnings, [note.kind for note in result.notes]) == ((), ["empty_cell"])
    for table in (dx.tables.budget(result), dx.tables.dominant(result)):
        assert "Sp, PPV, DOR, LR+ is 0, infinite or undefined" in table.notes[-1]
        assert not table.to_frame().isna().any(axis=None)
    assert dx.tables.counted(result.study).rows[1] == ["Sp", "1.000", "0.886", "1.000", "30", "30"]


def test_a_missing_result_blanks_only_its_patient():
    whole = dx.posterior(fpg, x=[100, 126])["posterior"]
    for x in ([100, np.nan, 126], np.ma.array([100, 7, 126], mask=[0, 1, 0]), pd.array([100, None, 126], "Int64")):
        result = dx.posterior(fpg, x=x)
        assert_array_equal(result["posterior"].upper, [whole.upper[0], np.nan, whole.upper[1]])
        assert result.to_frame().drop(columns="measure").isna().all(axis=1).tolist() == [False, True, False]
        assert "1 of the 3 results are missing" in result.notes[0]
    budget = result["posterior"].budget()
    assert_array_equal(budget.dropna().contribution, whole.budget().contribution)
    assert np.isnan(dx.posterior(fpg, x=[np.nan, np.nan])["posterior"].lower).all()
    with pytest.raises(ValueError, match="x must be finite"):
        dx.posterior(fpg, x=np.nan)


def test_one_point_rounds_and_is_still_an_array():
    estimate = dx.posterior(fpg, method="published")["posterior"]
    value = estimate.value
    assert (round(value, 2), round(estimate.upper), round(estimate.relative_combined, 1)) == (0.49, 1, 0.3)
    assert (isinstance(value, np.ndarray), value.shape, value.flags.writeable) == (True, (), False)
    assert {type(derived) for derived in (value * 2, value[()], np.exp(value), value.sum())} == {np.float64}
    assert (type(value + np.ones(2)), repr(value)[:10], f"{value:.2f}") == (np.ndarray, "array(0.49", "0.49")
    assert pickle.loads(pickle.dumps(value)) == dx.Normal(value, 1, 5).mean == pd.DataFrame({"a": [1], "b": value}).b[0]


def test_the_command_takes_words_and_per_cent(cli):
    expected = cli("accuracy --example fpg --measure Se,LR+ --b1 0.02")
    assert cli("accuracy --example fpg --measure Sensitivity,positive_likelihood_ratio --cv 2%") == expected
    assert cli("posterior --example fpg --result 110") == cli("posterior --example fpg --x 110")
    assert dx.accuracy(fpg)["specificity"].measure.name == "Sp"
    for flags, words in (("--cv 1.1", "1.1%"), ("--cv 1,1%", "with a point"), ("--cv 1% --b1 0.01", "given twice")):
        code, _, err = cli("accuracy --example fpg", flags)
        assert (code, words in err) == (2, True)
    assert "give --b1 0.05" in cli("accuracy --example fpg --b1 5")[2]


def test_a_decimal_comma_in_a_list_gets_a_note(cli):
    assert "If you meant 2.5, write it with a point" in cli("accuracy --example ogtt --threshold 2,5")[2]
    assert "point" not in cli("accuracy --example fpg --threshold 100,126")[2]


def test_an_empirical_study_is_saved_and_fitted_later(cli, tmp_path):
    data, path = as_file(tmp_path / "d.csv", *SKEWED), tmp_path / "s.toml"
    code, out, err = cli("fit", *data, "--family empirical --threshold 8 -o", path)
    assert (code, "holds the results themselves" in err) == (0, True)
    assert re.search(rf"diseased +empirical +40 +0 (.|\n)*Se .* {np.sum(SKEWED[0] >= 8)} +40", out)
    ask = "--family lognormal --threshold 8 --format csv"
    saved, direct = (cli("accuracy", *start, ask)[1].splitlines()[1].split(",") for start in ([path], data))
    assert_allclose(np.array(saved[1:], float), np.array(direct[1:], float))


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize(
    ("asked", "is_outside"),
    [
        ({"threshold": 205}, True),
        ({"threshold": 205, "bias_absolute": 100}, False),
        ({"threshold": 205, "bias_percent": 90}, False),
        ({"threshold": 205, "added_sd": 50}, False),
        ({"x": 205, "bias_absolute": 100}, False),
        ({"threshold": 205, "bias_absolute": [0, 100]}, True),
        ({"threshold": 105, "bias_absolute": 100}, True),
        ({"threshold": 105, "bias_percent": -50}, True),
        ({"threshold": 105, "bias_percent": [0, 5, 90]}, False),
    ],
)
def test_a_position_is_judged_on_the_scale_of_the_assay_that_reports_it(asked, is_outside, is_counted):
    scores = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    groups = (dx.Empirical(mean + 5 * scores) if is_counted else dx.Normal(mean, 5, 200) for mean in (110, 100))
    assert ("outside" in warned(dx.Study(*groups), **asked)) == is_outside


def test_a_count_of_zero_is_looked_for_on_the_scale_of_the_assay_that_reports_it():
    scores = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    study = dx.Study(dx.Empirical(110 + 5 * scores), dx.Empirical(100 + 5 * scores))
    assert "empty_cell" not in noted(study, threshold=115, bias_absolute=10)
    assert "empty_cell" in noted(study, threshold=115)
    assert "empty_cell" in noted(study, threshold=105, bias_absolute=-10)
