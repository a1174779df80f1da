"""Nested precision against R's VCA, matrix algebra and simulation."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc import lab, plot
from dxunc.lab import absolute, percent
from dxunc.lab.claims import grubbs_limits
from dxunc.text.stop import Stop


def design(shape, keep=1.0, seed=0):
    """Labels that repeat under each parent, with some results lost."""
    labels = np.indices(shape).reshape(len(shape), -1)[:-1] + 1
    return labels[:, np.random.default_rng(seed).random(labels.shape[1]) < keep]


def simulate(labels, sds, rng, mean=100.0):
    groups = [np.unique(labels[: depth + 1], axis=1, return_inverse=True)[1] for depth in range(len(labels))]
    groups.append(np.arange(labels.shape[1]))
    return mean + sum(rng.normal(0, sd, group.max() + 1)[group] for sd, group in zip(sds, groups, strict=True))


@pytest.fixture
def frame():
    day, run = labels = design((20, 2, 2))
    return pd.DataFrame({"day": day, "run": run, "result": simulate(labels, (2, 2, 2), np.random.default_rng(1))})


def test_ep05_glucose(shared):
    precision = lab.nested_precision("result", "day", "run", data=pd.read_csv(shared("precision/ep05_glucose.csv")))
    assert_allclose([component.variance for component in precision.components], [1.958553, 3.075, 7.9], rtol=1e-6)
    assert_allclose([precision.repeatability, precision.total, precision.dof], [2.810694, 3.596325, 64.777], rtol=1e-5)
    assert_allclose(
        precision.components[-1][-2:] + precision.total_interval, [2.30762, 3.59629, 3.06959, 4.34298], 1e-5
    )


def test_ep05_sites_and_levels(shared):
    data = pd.read_csv(shared("precision/ep05_ca19_9.csv"))
    precision = lab.nested_precision(data.result, data.site, data.day, levels=data["sample"])
    low = precision["P1"]
    assert_allclose(
        [low.repeatability, low.total, *low.total_interval_ep05], [0.724431, 1.04253, 0.74151, 1.75347], 1e-5
    )
    assert (round(100 * low.u_imp.fraction, 2), round(low.dof, 3)) == (8.63, 11.318)
    assert_allclose([precision.profile.sds[0], precision.profile.dofs[0]], [low.total, low.dof])
    assert low.total_interval == low.total_interval_mls
    assert "EP05's, which is often too narrow, is 0.742 to 1.75" in low.ep05_text()
    assert precision.assay.n < 20  # one site is off for all six materials


def test_ep15_ferritin(cli, shared):
    flags = "--value value --factors name --claimed-repeatability 1.5abs --samples 3 --format json"
    rows = json.loads(cli("lab precision --data", shared("precision/ep15_ferritin.csv"), flags)[1])
    error, total = rows[-2:]
    assert_allclose([error["sd"], total["sd"], total["dof"]], [1.777639, 2.387467, 11.461], rtol=1e-4)
    assert (round(error["verification_limit_sd"] / 1.5, 5), error["verified"]) == (1.33609, True)


@pytest.mark.parametrize("shape", [(6, 5), (8, 3, 3), (4, 4, 3, 3)])
def test_unbalanced_designs_against_projection_matrices(shape):
    """Henderson's method I from its definition: E[y' A y] is the sum of the variances times tr(A Z Z')."""
    labels = design(shape, 0.7)
    y = simulate(labels, np.arange(len(shape), 0, -1), np.random.default_rng(2))
    same = [np.all(labels[:depth, :, None] == labels[:depth, None], axis=0) * 1.0 for depth in range(len(shape))]
    same.append(np.eye(len(y)))
    forms = [a / np.trace(a) for a in np.diff([z @ np.linalg.pinv(z) for z in same], axis=0)]
    expected = np.linalg.solve([[np.trace(a @ z) for z in same[1:]] for a in forms], [y @ a @ y for a in forms])
    order = np.random.default_rng(3).permutation(len(y))
    precision = lab.nested_precision(y[order], *labels[:, order])
    assert_allclose([component.variance for component in precision.components], expected.clip(0), rtol=1e-7)


@pytest.mark.parametrize(
    ("shape", "keep", "sds", "satterthwaite"),
    [((20, 2, 2), 0.8, (1.4, 1.8, 2.8), 0.95), ((3, 5, 5), 1, (2, 0.4, 0.7), 0.82), ((5, 5), 1, (1.2, 1), 0.91)],
)
@pytest.mark.slow
def test_coverage(shape, keep, sds, satterthwaite):
    rng, labels, total, held, variances = np.random.default_rng(4), design(shape, keep), np.linalg.norm(sds), [], []
    for _ in range(500):
        precision = lab.nested_precision(simulate(labels, sds, rng), *labels, accept="outlier")
        ends = [
            *((component.lower, component.upper) for component in precision.components),
            precision.total_interval,
            precision.total_interval_ep05,
        ]
        held.append([low <= truth <= high for (low, high), truth in zip(ends, [*sds, total, total], strict=True)])
        variances.append(precision.total**2)
    assert_allclose(np.mean(held, axis=0)[:-1], 0.95, atol=0.03)
    assert_allclose(np.mean(held, axis=0)[-1], satterthwaite, atol=0.05)
    assert abs(np.mean(variances) - total**2) < 0.02 * total**2 + 3 * stats.sem(variances)


def test_a_negative_component_is_zero_with_a_note():
    precision = lab.nested_precision([21, 23, 21, 23.2, 21.1, 23], list("aabbcc"), names=["run"])
    assert (precision.components[0].variance, precision.total) == (0, precision.repeatability)
    assert "between run came out negative" in precision.notes[0]


def test_repeated_labels_are_nested(frame):
    unique = frame.day.astype(str) + "/" + frame.run.astype(str)
    one, other = (lab.nested_precision(frame.result, frame.day, run) for run in (frame.run, unique))
    assert (one.total, one.dof) == (other.total, other.dof)
    assert one.design == "80 results: 20 (day) x 2 (run) x 2 (replicates)"


def test_the_total_and_its_dof_go_on(cli, frame, tmp_path):
    precision = lab.nested_precision(frame.result, frame.day, frame.run)
    assert precision.assay == dx.Assay(b1=precision.total / frame.result.mean(), n=precision.dof + 1, acts_on="each")
    assert lab.nested_precision(frame.result, frame.day, frame.run, relative=False).assay.b0 == precision.total
    assert_allclose(
        lab.top_down(precision, percent(2)).u_combined.dof,
        precision.dof * (1 + (0.02 / precision.u_imp.fraction) ** 2) ** 2,
    )
    data, study = tmp_path / "qc.csv", tmp_path / "study.toml"
    frame.to_csv(data, index=False)
    for method in ("precision", "topdown"):
        dx.save_study(dx.examples.fpg, study)
        assert cli("lab", method, "--value result --factors day,run --data", data, "--study", study)[0] == 0
        assay = dx.load_study(study).assay
        assert_allclose([assay.b0, assay.b1, assay.n], [0, precision.u_imp.fraction, precision.dof + 1])


def test_a_profile_has_the_dof_of_materials_that_share_their_runs():
    rng, labels, means = np.random.default_rng(5), design((10, 4)), np.array([50, 100, 200, 400])
    run, levels, pooled, dofs = np.tile(labels[0], 4), np.repeat(means, 40), [], []
    for number in range(400):
        y = levels * (1 + rng.normal(0, 0.02, 11)[run] + rng.normal(0, 0.01, 160))
        cube = (y / levels).reshape(4, 10, 4)
        pooled.append(np.mean(cube.mean(axis=2).var(axis=1, ddof=1) + 0.75 * cube.var(axis=2, ddof=1).mean(axis=1)))
        if number < 8:
            dofs.append(lab.nested_precision(y, run, levels=levels).assay.n)
    assert np.mean(dofs) == pytest.approx(2 * np.mean(pooled) ** 2 / np.var(pooled), rel=0.35)
    apart = lab.nested_precision(y, run + levels, levels=levels)
    assert apart.assay.n == round(sum(material.dof for material in apart.materials))


def test_claims_are_verified_as_in_ep15():
    (run,) = labels = design((5, 5))
    y = simulate(labels, (1, 1), np.random.default_rng(6))
    precision = lab.nested_precision(y, run, claimed_repeatability=percent(0.5), claimed_total=absolute(2), samples=2)
    within, between = (0.005 * y.mean()) ** 2, 4 - (0.005 * y.mean()) ** 2
    dof = round(4**2 / ((between + within / 5) ** 2 / 4 + (0.8 * within) ** 2 / 20))
    assert [(claim.dof, claim.verified) for claim in precision.verifications] == [(20, False), (dof, True)]
    assert_allclose(precision.verifications[1].limit.absolute, 2 * np.sqrt(stats.chi2.ppf(0.975, dof) / dof))
    assert (precision.verified, "CV of 0.500 % is not verified" in repr(precision)) == (False, True)
    both = lab.nested_precision([*y, *3 * y], [*run, *run], levels=[1] * 25 + [2] * 25, claimed_total={2: percent(3)})
    assert (both[1].verified, both[2].verified, both.verified) == (None, True, True)


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (["aabbcc"] * 4, {}, "at most 3"),
        ([], {"claimed_total": percent(2), "claimed_repeatability": percent(1)}, "two claims"),
        (["abcdef"], {"claimed_repeatability": percent(1)}, "Without replicates"),
        (["aaaaaa"], {"claimed_total": percent(1)}, "single run shows no total"),
        (["aabbcc", "112233"], {"names": ["day", "run"]}, "'run' has only one level within each 'day'"),
        (["aabb"], {}, "equally long"),
        (["aabbcc"], {"levels": list("xxxxxy")}, "only one result for y"),
        (["aabbcc"], {"claimed_total": 2}, "could be relative or absolute"),
        (["aabbcc"], {"claimed_total": percent(1), "claimed_repeatability": percent(2)}, "swapped"),
    ],
)
def test_errors(factors, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lab.nested_precision([10, 11, 12, 14, 13, 11], *map(list, factors), **options)


def test_the_plot_shows_every_result_by_day_and_run(frame):
    frame["day"] = "$" + frame.day.astype(str) + "^$"
    ax = plot.nested_precision(lab.nested_precision(frame.result, frame.day, frame.run), ax=plot.style.detached())
    x, y = ax.lines[0].get_data()
    assert (list(y), len(set(x)), ax.get_xticklabels()[0].get_text()) == (list(frame.result), 40, "$1^$")
    days = [segment[0, 1] for segment in ax.collections[0].get_segments()]
    assert_allclose(days, frame.groupby("day", sort=False).result.mean())
    assert plot.style.render(ax, ".svg")


def test_a_design_gives_the_precision_that_it_can(frame):
    y = np.random.default_rng(0).normal(100, 2, 20)
    sd, ends = y.std(ddof=1), y.std(ddof=1) * np.sqrt(19 / stats.chi2.ppf([0.975, 0.025], 19))
    bare, run, daily = (lab.nested_precision(y, *factors) for factors in ([], [[1] * 20], [np.arange(20)]))
    sds = [(precision.repeatability, precision.total) for precision in (bare, run, daily)]
    assert_allclose(sds, [(sd, sd), (sd, np.nan), (np.nan, sd)])
    assert_allclose([(run["repeatability"].lower, run["repeatability"].upper), daily.total_interval], [ends, ends])
    assert [list(precision.to_frame().component) for precision in (run, daily)] == [["repeatability"], ["total"]]
    assert len(plot.nested_precision(daily, ax=plot.style.detached()).lines[0].get_xdata()) == 20
    with pytest.raises(Stop, match="repeatability of one run"):
        lab.top_down(run)
    single = frame.drop_duplicates(["day", "run"])
    both, by_day = (lab.nested_precision("result", *factors, data=single) for factors in (["day", "run"], ["day"]))
    assert (both.total, both.components[-1].component) == (by_day.total, "within day")
    assert np.isnan(both.repeatability)


def test_grubbs_limits_have_the_tabled_factor_and_their_level():
    """The two-sided 1 % points of Grubbs and Beck (Technometrics 14, 1972)."""
    rng = np.random.default_rng(0)
    for n, factor in ((10, 2.482), (25, 3.135)):
        y = rng.normal(size=n)
        assert (grubbs_limits(y)[1] - y.mean()) / y.std(ddof=1) == pytest.approx(factor, abs=0.001)
    flagged = [
        not low <= y.min() <= y.max() <= high for y in rng.normal(size=(4000, 25)) for low, high in [grubbs_limits(y)]
    ]
    assert 0.005 < np.mean(flagged) < 0.015


def test_an_outlier_is_named_with_the_verdict_with_and_without(cli, tmp_path):
    y, run = np.random.default_rng(2).normal(140, 1.5, 25).round(), np.repeat(range(5), 5)
    assert lab.nested_precision(y, run).outlier is None
    y[7] = 153
    with pytest.raises(Stop, match=r"153 .* outlier.* not verified with it, and verified without"):
        lab.nested_precision(y, run, claimed_total=percent(1.2))
    kept = lab.nested_precision(y, run, claimed_total=percent(1.2), accept="outlier")
    dropped = lab.nested_precision(y, run, claimed_total=percent(1.2), drop_outlier=True)
    assert (dropped.total, dropped.verified, "left out" in dropped.notes[-1]) == (
        kept.outlier.without.total,
        True,
        True,
    )
    assert (kept.n, kept.verified, kept.outlier.without.verified) == (25, False, True)
    assert kept.outlier.without.total == lab.nested_precision(np.delete(y, 7), np.delete(run, 7)).total
    assert kept.to_frame().iloc[-1][["verified", "verified_without_outlier"]].tolist() == [False, True]
    pd.DataFrame({"run": run, "y": y}).to_csv(data := tmp_path / "ep15.csv", index=False)
    flags = "--value y --factors run --claimed-total 1.2% --level 90% --measurand <b>Ferritin --unit µg/L --report"
    code, out, _ = cli("lab precision --accept outlier --data", data, flags, page := tmp_path / "page.html")
    assert (code, "Ferritin, in µg/L" in out, "90 % interval" in out) == (0, True, True)
    head, summary = page.read_text("utf-8").split("<h2>Summary</h2>")
    assert "<h1>Precision study: &lt;b&gt;Ferritin, in µg/L" in head
    assert summary.startswith('<p class="verdict">Not verified')
    assert "Without the outlier (153) it is verified" in summary
    assert "(line 9)" in summary or "(row 9)" in summary


def test_commands_without_jax_do_not_import_it(frame, tmp_path):
    frame.to_csv(tmp_path / "qc.csv", index=False)
    commands = [
        "precision --data qc.csv --value result --factors day,run",
        "topdown --data qc.csv --value result --factors day,run --u-cal 1%",
        "control --values 10.1,10.4,9.9 --threshold 10",
        "trueness --values 10.1,10.4,9.9 --true-value 10",
        "bias --values 10.1,10.4,9.9 --reference 10 --u-reference 1% --corrected no",
    ]
    code = (
        "import sys; from dxunc.cli.main import main\n"
        f"assert not any(main(['lab', *own.split()]) for own in {commands}); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
