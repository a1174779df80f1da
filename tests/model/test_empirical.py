"""Empirical groups and 2 x 2 tables, against other tools' numbers, a mesh, SciPy and simulation."""

import itertools
import pickle
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from peers import NAMES, by_hand
from scipy import special, stats

import dxunc as dx
from dxunc.storage import study_file

Z = special.ndtri(0.975)
ASSAY = dx.Assay(b0=0.866, b1=0.0109, n=20, acts_on="value")
quiet = pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
pytestmark = pytest.mark.xdist_group("empirical")  # these tests share their compilations


def table(tp, fp, fn, tn, **fields):
    return dx.from_counts(tp=tp, fp=fp, fn=fn, tn=tn, **fields)


def study_of(diseased, nondiseased, **fields):
    return dx.Study(dx.Empirical(diseased), dx.Empirical(nondiseased), **fields)


def simulated(seed=0, sizes=(150, 400), **fields):
    rng = np.random.default_rng(seed)
    return study_of(rng.normal(120, 18, sizes[0]), rng.normal(100, 10, sizes[1]), **fields)


def ends(estimate):
    return np.array([estimate.lower, estimate.upper])


@pytest.mark.parametrize(
    ("counts", "prevalence", "name", "expected", "within"),
    [
        ((670, 202, 74, 640), None, "Se", (0.87693, 0.92003), 5e-6),  # Wilson
        ((670, 202, 74, 640), None, "Sp", (0.73011, 0.78772), 5e-6),
        ((670, 202, 74, 640), None, "LR+", (3.32817, 4.25141), 2e-5),  # Koopman, by R's PropCIs
        ((670, 202, 74, 640), None, "LR-", (0.10488, 0.16247), 2e-5),
        ((670, 202, 74, 640), None, "PPV", (0.7394, 0.7954), 5e-5),  # a fine mesh
        ((670, 202, 74, 640), None, "DOR", (21.526, 38.228), 5e-4),
        ((240, 87, 178, 288), 0.03, "PPV", (0.0591, 0.0859), 5e-5),
        ((18, 0, 2, 40), None, "Sp", (0.9124, 1), 5e-5),
        ((18, 0, 2, 40), None, "LR+", (10.205, np.inf), 5e-4),
    ],
)
def test_published_intervals(counts, prevalence, name, expected, within):
    assert ends(dx.accuracy(table(*counts, prevalence=prevalence))[name]) == pytest.approx(expected, abs=within)


def wilson(k, n, s):
    p = (k + s * s / 2 + s * np.sqrt(k * (n - k) / n + s * s / 4)) / (n + s * s)
    return np.clip(p.round(15), 0, 1)


def sphere(count=120_000):
    height, turn = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    return Z * np.array([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])


@quiet
def test_limits_are_the_extremes_on_a_mesh():
    rng, scores = np.random.default_rng(1), sphere()
    tables = [*itertools.product((0, 7), repeat=4), *rng.geometric(0.2, (20, 4)) - 1, *rng.geometric(0.01, (5, 4))]
    for tp, fp, fn, tn in tables:
        if not (tp + fn and fp + tn):
            continue
        cells = (tp, tp + fn), (fp, fp + tn), (tp + fn, tp + fp + fn + tn)
        se, fpr, r = (wilson(*cell, s) for cell, s in zip(cells, scores, strict=True))
        result = dx.accuracy(table(tp, fp, fn, tn), accept="direction")
        with np.errstate(all="ignore"):
            for name, (mesh, *_) in zip(NAMES, by_hand(se, 1 - se, 1 - fpr, fpr, r), strict=True):
                expected = np.nanmin(mesh), np.nanmax(mesh)
                assert ends(result[name]) == pytest.approx(expected, rel=2e-3, abs=1e-4), (name, tp, fp, fn, tn)


def test_uncertainties_are_binomial_and_a_zero_cell_is_not_nan():
    result = dx.accuracy(table(670, 202, 74, 640))
    assert result["PPV"].u_sampling == pytest.approx(np.sqrt(670 * 202 / 872**3))
    assert result["DOR"].relative_sampling == pytest.approx(np.sqrt(1 / 670 + 1 / 202 + 1 / 74 + 1 / 640))
    assert not dx.accuracy(table(18, 0, 0, 40)).to_frame().isna().any().any()


def test_a_users_measure_may_have_its_extreme_inside_the_region():
    def off_target(p):
        return (p.se - 0.9) ** 2 + (p.sp - 0.75) ** 2

    estimate = dx.accuracy(table(670, 202, 74, 640), measures=[off_target])["off_target"]
    se, fpr = (wilson(k, n, s) for k, n, s in zip((670, 202), (744, 842), sphere(), strict=False))
    assert ends(estimate) == pytest.approx([0, np.max((se - 0.9) ** 2 + (0.25 - fpr) ** 2)], rel=1e-3, abs=1e-7)
    assert estimate.budget().query("contribution > 0").input.tolist() == ["nondiseased_rate", "diseased_rate"]


@quiet
@pytest.mark.parametrize("direction", ["higher", "lower"])
def test_ties_and_censored_results_are_counted_as_by_hand(direction):
    rng, thresholds = np.random.default_rng(2), np.arange(-1, 7, 0.5)
    values, flags = rng.integers(0, 6, 200).astype(float), rng.choice([-1, 0, 0, 0, 0, 1], 200)
    study = dx.Study(dx.Empirical(values, censored=flags), dx.Empirical([1, 2, 3]), direction=direction)
    se = dx.accuracy(study, thresholds)["Se"]
    for i, t in enumerate(thresholds):
        near, far = values + 1e-9 * flags, values + 99 * flags  # the two ends of where each result may lie
        calls = [x >= t if direction == "higher" else x <= t for x in (near, far)]
        surely, possibly = np.sum(calls[0] & calls[1]), np.sum(calls[0] | calls[1])
        assert se.value[i] == pytest.approx(surely / 200 if surely == possibly else np.nan, nan_ok=True)
        assert ends(se)[:, i] == pytest.approx([wilson(surely, 200, -Z), wilson(possibly, 200, Z)], abs=1e-3)


@pytest.mark.slow
def test_a_whole_group_may_be_censored():
    positives, undetected = dx.Empirical(np.linspace(20, 39, 20)), dx.Empirical([40], [40], [1])
    result = dx.accuracy(dx.Study(positives, undetected, dx.Assay(b0=0.3, acts_on="value"), "lower"), 37)
    assert (result["Se"].value, result["Sp"].value, result["Sp"].u_measurement) == (0.9, 1, 0)
    assert result["Se"].u_measurement > 0


def test_the_assay_moves_both_rates_along_their_densities():
    scores = special.ndtri((np.arange(50_000) + 0.5) / 50_000)
    study = study_of(120 + 18 * scores, 100 + 10 * scores, assay=dx.Assay(b0=2, n=6, acts_on="value"))
    result, ill, well = dx.accuracy(study, 115), stats.norm(120, 18), stats.norm(100, 10)
    assert result["Se"].u_measurement == pytest.approx(2 * ill.pdf(115), rel=0.02)
    assert result["J"].u_measurement == pytest.approx(2 * abs(ill.pdf(115) - well.pdf(115)), rel=0.05)
    reach = 2 * stats.t.ppf(0.975, 5)
    assert ends(result["Sp"]) == pytest.approx(well.cdf([115 - reach, 115 + reach]), abs=3e-3)
    assert result["Sp"].dof == pytest.approx(5, rel=0.02)
    assert "acting on the measured value" in " ".join(result.table().caption)


def test_the_assays_score_joins_the_ball():
    """With straight curves, the extremes over all three scores can be found on a mesh."""
    study = study_of(
        np.linspace(0, 100, 201), np.linspace(-40, 60, 401), assay=dx.Assay(b0=2, acts_on="value"), prevalence=0.2
    )
    s, result = sphere(), dx.accuracy(study, 30)
    se, fpr = wilson(141, 201, s[0]) - 0.02 * s[2], wilson(121, 401, s[1]) - 0.02 * s[2]
    for name, (mesh, *_) in zip(NAMES, by_hand(se, 1 - se, 1 - fpr, fpr, 0.2), strict=True):
        assert ends(result[name]) == pytest.approx([mesh.min(), mesh.max()], abs=0.01 * np.ptp(mesh)), name


def test_a_size_is_the_same_rates_in_a_larger_study():
    larger = dx.accuracy(table(18, 3, 2, 37), n=600).to_frame()
    assert np.allclose(larger.iloc[:, 1:], dx.accuracy(table(180, 30, 20, 370)).to_frame().iloc[:, 1:])


@quiet
@pytest.mark.slow
def test_a_large_grid_a_sweep_and_a_point_agree(tmp_path):
    study, names = simulated(assay=ASSAY), ["PPV", "LR+"]
    axes = {"threshold": np.linspace(90, 150, 41), "u_m": np.linspace(0, 3, 30), "n": np.linspace(100, 5000, 30)}
    grid = dx.accuracy(study, measures=names, **axes)
    dx.sweep(study, tmp_path / "s.zarr", measures=names, progress=False, **axes)
    store = xr.open_zarr(tmp_path / "s.zarr")
    assert store.to_dataarray().values == pytest.approx(
        grid.to_xarray()[list(store)].to_dataarray().values, nan_ok=True
    )
    assert study.diseased.digest in store.attrs["study"]
    assert "values" not in store.attrs["study"]
    for index in [(0, 0, 0), (17, 29, 3), (24, 11, 29), (40, 5, 5)]:
        point = dx.accuracy(study, **{name: values[i] for (name, values), i in zip(axes.items(), index, strict=True)})
        for name, field in itertools.product(names, dx.pure.Fields._fields):
            assert getattr(grid[name], field)[index] == pytest.approx(getattr(point[name], field), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("assay", [None, ASSAY], ids=["no assay", "an assay"])
def test_other_data_do_not_recompile(compilations, assay):
    def ask(study, threshold, results):
        dx.accuracy(study, threshold)
        dx.posterior(study, results)

    ask(simulated(assay=assay), 115, [105, 115])
    compilations.clear()
    ask(simulated(1, (900, 2500), assay=assay), 110, [100, 110, 120])
    assert not compilations


@pytest.mark.slow
def test_pure_functions_take_a_callers_jit_and_grad():
    study = simulated(assay=ASSAY)

    def upper(u_m, study):
        return dx.pure.accuracy(study, 115.0, u_m=u_m, measures="Sp")["Sp"].upper

    with jax.enable_x64(True):
        value, slope = map(float, jax.jit(jax.value_and_grad(upper))(jnp.array(2.0), study))
    near = dx.accuracy(study, 115, u_m=[1.999, 2, 2.001])["Sp"].upper
    assert (value, slope) == pytest.approx((near[1], (near[2] - near[0]) / 0.002), rel=1e-3)


@quiet
@pytest.mark.slow
def test_monte_carlo_agrees_and_keeps_an_infinite_limit():
    options = {"measures": ["Se", "LR+"], "method": "montecarlo", "draws": 40_000}
    study = simulated(assay=ASSAY)
    for name, estimate in dx.accuracy(study, 112, **options).items():
        region = dx.accuracy(study, 112)[name]
        assert ends(estimate) == pytest.approx(ends(region), abs=0.03 * np.ptp(ends(region)))
    estimate = dx.accuracy(table(18, 0, 2, 40), **options)["LR+"]
    assert (*ends(estimate), estimate.u_measurement) == pytest.approx((10.2, np.inf, 0), rel=0.05)


@pytest.mark.slow
def test_a_category_has_its_own_likelihood_ratio():
    counts = table(670, 202, 74, 640, prevalence=0.05)
    posterior, accuracy = dx.posterior(counts, [1, 0])["posterior"], dx.accuracy(counts)
    assert ends(posterior)[:, 0] == pytest.approx(ends(accuracy["PPV"]), rel=1e-5)
    assert ends(posterior)[::-1, 1] == pytest.approx(1 - ends(accuracy["NPV"]), rel=1e-5)
    ill, well = np.array([2, 12, 0, 8, 18]), np.array([37, 20, 3, 8, 4])
    ordinal = dx.Study(dx.Empirical(range(5), ill), dx.Empirical(range(5), well))
    posterior = dx.posterior(ordinal, np.arange(5))["posterior"]
    assert posterior.value == pytest.approx(ill / (ill + well))
    assert posterior.lower[2] == 0 < 0.4 < posterior.upper[2] < 0.7


@quiet
@pytest.mark.slow
def test_the_smooth_posterior_covers_in_simulated_studies():
    x, intervals = np.array([90, 100, 110, 120, 130]), []
    ill, well = 0.2 * stats.norm.pdf(x, 120, 18), 0.8 * stats.norm.pdf(x, 100, 10)
    for seed in range(60):
        intervals.append(ends(dx.posterior(simulated(seed, prevalence=0.2), x)["posterior"]))
    lower, upper = np.moveaxis(intervals, 1, 0)
    assert 0.93 <= np.mean((lower <= ill / (ill + well)) & (ill / (ill + well) <= upper)) < 1
    assert np.median(upper - lower, axis=0).max() < 0.3


def test_the_posterior_is_sure_where_one_group_is_alone_and_not_beyond_both():
    study = study_of(np.linspace(20, 40, 100), np.linspace(0, 15, 100), assay=dx.Assay(b0=0.5, acts_on="value"))
    inside = dx.posterior(study, [5, 30])["posterior"]
    assert inside.upper[0] < 0.1 < 0.9 < inside.lower[1]
    with pytest.warns(dx.DxuncWarning, match="outside"):
        beyond = dx.posterior(study, [-100, 400], n=1e9)["posterior"]
    assert (beyond.upper - beyond.lower).min() > 0.98


@quiet
def test_awkward_data_give_ordered_limits():
    rng = np.random.default_rng(5)
    groups = [
        ([1.0], [0.0]),
        ([5, 5, 5], [5, 5, 5]),
        ([1, 2, 3.5], [0.5, 1.2, 0.7]),
        (np.append(rng.normal(7, 1, 40), 1e12), rng.normal(5, 1, 40)),
        (np.maximum(rng.normal(1, 2, 60), 0), np.maximum(rng.normal(-2, 1, 200), 0)),
        (rng.lognormal(8, 5, 50), rng.lognormal(0, 1, 50)),
        (1e-30 * rng.normal(2, 1, 30), 1e-30 * rng.normal(0, 1, 30)),
        (1e9 + rng.normal(2, 1, 30), 1e9 + rng.normal(0, 1, 30)),
    ]
    for (diseased, nondiseased), verb in itertools.product(groups, (dx.accuracy, dx.posterior)):
        x = np.quantile(np.append(diseased, nondiseased), [0, 0.5, 0.8, 1], method="nearest")
        study = study_of(
            diseased, nondiseased, assay=dx.Assay(b0=0.1 * (x[2] - x[0]), acts_on="value"), direction="higher"
        )
        for estimate in verb(study, x, accept=["stray", "missing_code"]).values():
            assert np.all(estimate.lower <= estimate.upper)
            assert not np.any((estimate.value < estimate.lower) | (estimate.value > estimate.upper))


def test_the_study_file_holds_the_results_and_says_so(tmp_path):
    groups = dx.Empirical([0.6, 3, 3, 1e-7, 0.6], censored=[-1, 0, 0, 0, 0]), dx.Empirical(np.arange(25) / 7, n=90)
    study = dx.Study(*groups, ASSAY, "lower", dx.Prevalence(0.1, n=50), 2, 'a "b"', "µg/L")
    with pytest.warns(dx.DxuncWarning, match="holds the results themselves"):
        dx.save_study(study, tmp_path / "s.toml")
    assert dx.load_study(tmp_path / "s.toml") == study == pickle.loads(pickle.dumps(study))
    dx.save_study(table(1, 0, 3, 4), tmp_path / "s.toml")
    assert dx.load_study(tmp_path / "s.toml") == table(1, 0, 3, 4)
    assert study_file.dumps(dx.examples.fpg.under("published")).startswith("version = 1\n")


def test_a_version_2_file_opens():
    study = dx.load_study(Path(__file__).parents[1] / "data" / "study_v2.toml")
    with warnings.catch_warnings(action="ignore", category=dx.DxuncWarning):
        result = dx.accuracy(study)
    assert (result["Se"].value, result["Sp"].value, study.assay.b1) == (0.8, 0.9, 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dx.accuracy(simulated(), 110, method="published"), "published method.*counted"),
        (lambda: dx.pure.accuracy(simulated(), 110, method="published"), "published method.*counted"),
        (lambda: dx.accuracy(simulated(), 110, diseased_sd=[1, 2]), "diseased_sd has no meaning"),
        (lambda: dx.accuracy(table(1, 2, 3, 4), 126), "takes no threshold"),
        (lambda: dx.accuracy(table(1, 2, 3, 4), u_m=1), "takes no u_m"),
        (lambda: table(1, 2, 3, 4).replace(assay=ASSAY), "takes no assay"),
        (lambda: dx.posterior(table(1, 2, 3, 4), 2), "only 1 .positive. and 0"),
        (lambda: table(0, 2, 0, 4), "nobody is diseased"),
        (lambda: table(0.9, 2, 3, 4), "tp must be whole"),
        (lambda: table(1, -2, 3, 4), "fp must be at least 0"),
        (lambda: dx.Study(dx.Empirical([1, 2]), dx.Normal(0, 1, 9)), "different kinds"),
        (lambda: dx.fit([1, 2], [1, 0], 1, family="empirical", transform="log"), "transform applies to a fitted"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_command_takes_a_table(cli):
    code, out, _ = cli("accuracy --counts tp=670,fp=202,fn=74,tn=640 --prevalence 0.05 --format csv")
    assert code == 0
    assert float(out.splitlines()[4].split(",")[1]) == pytest.approx(1 / (1 + 19 * 202 / 842 * 744 / 670))
    code, _, err = cli("accuracy --counts tp=1,670,fp=202,fn=74,tn=640")
    assert (code, "all four cells" in err) == (2, True)


def test_real_glucose_results(shared):
    data = dx.read_groups(shared("studies/nhanes_fpg_all_ages.csv"), "fpg_mg_dl", "diabetes", 1)
    study = dx.fit(data, family="empirical", assay=ASSAY)
    assert dx.accuracy(study, 126)["Se"].value == np.mean(data.diseased.values >= 126)
    near = [np.sum(abs(group.values - 126) <= 3) for group in (data.diseased, data.nondiseased)]
    assert dx.posterior(study, 126)["posterior"].value == pytest.approx(near[0] / sum(near), abs=0.03)


def test_results_measured_at_one_value_alone_say_nothing_of_the_posterior():
    study = dx.fit([">5", ">5", "2", "<1", "<1", "2", "2"], np.arange(7) < 3, True)
    posterior = dx.posterior(study, x=2, prior=0.2)["posterior"]
    assert [posterior.value, *ends(posterior)] == pytest.approx([0.2, 0, 1], abs=1e-6)
