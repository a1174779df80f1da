"""Grids: their layout, their agreement with scalar calls, and what they compile and keep."""

import gc
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import peers
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dxunc as dx
from dxunc.grid import free_memory, group_curves, kernel, padding, recycle
from dxunc.results.estimate import FIELDS

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
LARGE = {"threshold": np.linspace(0, 4, 47), "u_m": np.linspace(0, 0.15, 45), "n": np.linspace(100, 5000, 38)}


def assert_points_equal_scalar_calls(verb, study, axes, **options):
    grid, rng = verb(study, **axes, **options), np.random.default_rng(0)
    for _ in range(4):
        index = tuple(rng.integers(len(values)) for values in axes.values())
        point = verb(study, **{name: v[i] for (name, v), i in zip(axes.items(), index, strict=True)}, **options)
        for name, estimate in point.items():
            in_grid = [getattr(grid[name], field)[index] for field in FIELDS]
            assert_allclose(in_grid, [getattr(estimate, field) for field in FIELDS], rtol=1e-10, err_msg=name)


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_a_large_grid_equals_scalar_calls(method):
    assert_points_equal_scalar_calls(dx.accuracy, ogtt, LARGE, method=method)


def test_a_long_axis_equals_scalar_calls():
    axes = {"threshold": np.linspace(80, 170, 40_000)}
    assert_points_equal_scalar_calls(dx.accuracy, fpg, axes, measures=["Se", "PPV"], method="calibrated")


@pytest.mark.slow
def test_every_axis_equals_scalar_calls():
    axes = {"b1": [0, 0.02], "x": [100, 126, 150], "b0": [0.5, 1], "diseased_share": [0.1, 0.3], "n": [100, 900]}
    assert_points_equal_scalar_calls(dx.posterior, fpg, axes, method="published")
    groups = {
        f"{g}_{f}": v
        for g in ("diseased", "nondiseased")
        for f, v in (("mean", [105, 118]), ("sd", [9, 14]), ("n", [9, 50]))
    }
    assert_points_equal_scalar_calls(dx.posterior, fpg, groups, method="published")


def test_a_large_grid_equals_hand_derived_numpy():
    grid = dx.accuracy(ogtt, **LARGE, method="published")
    for name, fields in peers.numpy_accuracy(ogtt, **dict(zip(LARGE, np.ix_(*LARGE.values()), strict=True))).items():
        for field, expected in fields.items():
            size = abs(fields["value"]) + fields["u_combined"] if field in ("lower", "upper") else abs(expected)
            assert np.all(abs(getattr(grid[name], field) - expected) <= 1e-10 * size), (name, field)


def test_layout():
    grid = dx.accuracy(ogtt, n=[100, 200], threshold=[1, 2, 3], measures=["DOR", "Se"])
    for field in FIELDS:
        array = getattr(grid["Se"], field)
        assert (type(array), array.shape, array.dtype, array.flags.writeable) == (np.ndarray, (2, 3), float, False)
    assert grid["Se"].value.strides[0] == 0
    frame = grid.to_frame()
    assert list(frame) == ["n", "threshold", "measure", *FIELDS]
    assert frame.query("n == 200 and threshold == 1 and measure == 'Se'").upper.item() == grid["Se"].upper[1, 0]
    assert grid.to_xarray().upper.sel(measure="Se", n=200, threshold=1) == grid["Se"].upper[1, 0]


def test_a_result_pickles():
    result = pickle.loads(pickle.dumps(dx.accuracy(ogtt)))
    assert repr(result) == repr(dx.accuracy(ogtt))
    assert result["PPV"].budget().equals(dx.accuracy(ogtt)["PPV"].budget())


def test_sizes_and_prevalence_follow_the_method():
    def numbers(result):
        return result.to_frame()[list(FIELDS)]

    def sized(diseased, nondiseased, **fields):
        return ogtt.replace(
            diseased=dx.Normal(2.99, 0.75, diseased), nondiseased=dx.Normal(0, 1, nondiseased), **fields
        )

    assert_allclose(numbers(dx.accuracy(ogtt, n=266.7)), numbers(dx.accuracy(sized(17.9, 248.8))))
    assert_allclose(numbers(dx.accuracy(ogtt, diseased_share=0.5)), numbers(dx.accuracy(sized(1333.5, 1333.5))))
    outside = dx.accuracy(ogtt.replace(prevalence=0.1), prevalence=0.5)
    assert_allclose(numbers(outside), numbers(dx.accuracy(sized(179, 2488, prevalence=0.5))))
    for known, u in (({"u": 0.01}, 0.01), ({"n": 96}, (26 * 74 / 100**3) ** 0.5)):
        budget = dx.accuracy(ogtt.replace(prevalence=dx.Prevalence(0.25, **known)), method="published")["PPV"].budget()
        assert_allclose(budget.query("input == 'prevalence'").u, u)


@pytest.mark.extreme
def test_new_numbers_and_lengths_never_recompile(compilations):
    dx.accuracy(ogtt, threshold=np.linspace(0, 4, 50))
    dx.accuracy(ogtt, **LARGE)
    dx.accuracy(ogtt)
    compilations.clear()
    other = dx.Study(
        dx.Normal(-3, 2, 4), dx.Normal(1, 1, 3), dx.Assay(0.1), direction="lower", prevalence=0.2, measurand="x"
    )
    for length in (2, 51, 333, 1024):
        dx.accuracy(other, threshold=np.linspace(-1, 1, length), level=0.5 + length / 4000)
    dx.accuracy(other, threshold=0, u_m=0.5, n=70)
    dx.accuracy(ogtt, **{name: values[1:] * 1.1 for name, values in LARGE.items()}, level=0.99)
    assert compilations == []
    dx.accuracy(ogtt, measures=lambda p: p.se**3)
    assert compilations


def test_padding_is_small_and_its_shapes_are_few():
    assert len({padding.padded_shape((n,)) for n in range(1, 2_000_000, 37)}) < 25
    assert padding.padded_shape((100, 100, 100)) == (100, 100, 100)
    in_vectors = {(100, 100, 100): (100, 100, 104), (100, 10): (100, 10), (1000, 1000): (1000, 1000), (): ()}
    assert {shape: padding.in_whole_vectors(shape) for shape in in_vectors} == in_vectors
    costly = {(1,): (1024,), (3,): (32,), (40,): (1024,), (3, 3, 3): (4, 4, 4), (101, 101): (128, 128)}
    assert {shape: padding.padded_shape(shape, costly=True) for shape in costly} == costly
    for shape in np.random.default_rng(0).integers(30, 700, (200, 4)):
        assert 1 <= np.prod(padding.padded_shape(tuple(shape.tolist())) / shape) <= 1.7


@pytest.mark.slow
def test_buffers_are_reused_only_when_no_view_is_left():
    result = dx.accuracy(ogtt, **LARGE)
    views = [
        result["Se"].upper[3, ::2],
        memoryview(result["J"].lower.T),
        np.broadcast_to(result["DOR"].dof, (2, *result.shape)),
    ]
    copies = [np.array(view) for view in views]
    del result
    gc.collect()
    for shift in (0.3, 0.7):
        again = dx.accuracy(ogtt, **LARGE | {"threshold": LARGE["threshold"] + shift})
    for view, copy in zip(views, copies, strict=True):
        assert_array_equal(view, copy)
    held = len(kernel._POOL._entries)
    for _ in range(5):
        again = dx.accuracy(ogtt, **LARGE)
    assert len(kernel._POOL._entries) <= held + 3
    assert again.shape == (47, 45, 38)


def test_threads_get_float64_and_their_own_numbers():
    def run(u_m):
        return dx.accuracy(ogtt, **LARGE | {"u_m": LARGE["u_m"] + u_m})["PPV"].upper

    expected = [run(u_m).copy() for u_m in (0, 0.1, 0.2)]
    with ThreadPoolExecutor(3) as pool:
        for threaded, wanted in zip(pool.map(run, (0, 0.1, 0.2) * 4), expected * 4, strict=True):
            assert_array_equal(threaded, wanted, strict=True)


@pytest.mark.slow
def test_no_global_setting_changes():
    script = """
import jax, matplotlib, pandas
matplotlib.use("Agg")
def state(): return dict(jax.config.values), dict(matplotlib.rcParams), repr(pandas._config.config._global_config)
before = state()
import dxunc as dx
dx.plot.interval(dx.examples.ogtt, "Se"); dx.accuracy(dx.examples.ogtt, measures="Se").to_frame()
assert state() == before and jax.numpy.ones(1).dtype == "float32"
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_undefined_points_are_nan_with_one_warning():
    with pytest.warns(dx.DxuncWarning, match="NPV.*2 of 3 points, first at threshold = -5.*support") as caught:
        grid = dx.accuracy(fpg, threshold=[-5, 0, 126])
    assert len(caught) == 1
    assert np.isnan([getattr(grid["NPV"], field)[:2] for field in FIELDS]).all()
    assert [getattr(grid["Se"], field)[0] for field in FIELDS] == [1, 0, 0, 0, np.inf, 1, 1]
    assert_allclose(grid["NPV"].lower[2], dx.accuracy(fpg)["NPV"].lower)


def test_one_group_outside_its_support_is_certain():
    study = dx.Study(dx.Gamma(2, 2, 30), dx.Normal(0, 1, 30), dx.Assay(0.1))
    estimate = dx.posterior(study, x=-1, method="published")["posterior"]
    assert (estimate.value, estimate.u_combined, estimate.upper) == (0, 0, 0)


@pytest.mark.extreme
def test_a_tiny_uncertainty_does_not_underflow():
    se = dx.accuracy(ogtt, threshold=26, measures="Se")["Se"]
    assert 1e-210 < se.value < se.u_combined < 1e-200


def test_budget_and_derived_forms():
    ppv = dx.accuracy(ogtt, level=0.9, method="published")["PPV"]
    budget = ppv.budget()
    assert budget.contribution.is_monotonic_decreasing
    assert_allclose(budget.share.sum(), 1)
    assert_allclose(np.hypot.reduce(budget.query("part == 'sampling'").contribution), ppv.u_sampling)
    step = [dx.accuracy(ogtt, nondiseased_sd=1 + h)["PPV"].value for h in (1e-6, -1e-6)]
    assert_allclose(budget.query("input == 'nondiseased_sd'").coefficient, (step[0] - step[1]) / 2e-6, rtol=1e-7)
    assert_allclose([ppv.expanded, ppv.relative_combined], [ppv.upper - ppv.value, ppv.u_combined / ppv.value])
    assert dx.accuracy(ogtt, n=[40, 4000], measures="Se", method="published")["Se"].clipped.tolist() == [True, False]


@pytest.mark.slow
def test_pure_functions_compose():
    def lower(threshold, mean):
        study = ogtt.replace(diseased=dx.Normal(mean, 0.75, 179), assay=None)
        return dx.pure.accuracy(study, threshold, measures="PPV", method="calibrated")["PPV"].lower

    with jax.enable_x64(True):
        values = jax.jit(jax.vmap(lower, (0, None)))(jnp.array([2.26, 2.26 + 1e-6, 2.26 - 1e-6]), 2.99)
        slope = jax.jit(jax.grad(lower))(2.26, 2.99)
        assert_allclose(slope, (values[1] - values[2]) / 2e-6, rtol=1e-6)
        draws = dx.pure.draws(fpg.under("published"), jax.random.key(0), 5000, verb="posterior")["posterior"]
        assert_allclose(np.std(np.asarray(draws[0])), 0.036, atol=0.003)
    expected = dx.accuracy(ogtt.replace(assay=None), measures="PPV", method="calibrated")["PPV"].lower
    assert_allclose(np.asarray(values)[0], expected)
    with pytest.raises(TypeError, match=r"dx\.pure\.accuracy"):
        jax.jit(lambda t: dx.accuracy(ogtt, threshold=t))(1.0)


@pytest.mark.parametrize("method", ["published", "calibrated"])
def test_the_kernel_lowers_for_cuda_without_callbacks(method):
    study = fpg.replace(diseased=dx.Gamma(120, 17, 154))
    function = jax.jit(lambda t: dx.pure.accuracy(study, t, method=method))
    with jax.enable_x64(True):
        text = function.trace(jnp.ones(8)).lower(lowering_platforms=("cuda",)).as_text()
    assert "f64" in text
    assert "callback" not in text
    assert "custom_call" not in text


def empirical():
    rng = np.random.default_rng(0)
    values, labels = np.append(rng.normal(3, 0.75, 200), rng.normal(1, 1, 900)), np.arange(1100) < 200
    return dx.fit(values, labels, diseased=True, family="empirical").replace(assay=ogtt.assay)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        (["upper"], {}),
        (["value"], {}),
        (["relative_combined", "u_sampling"], {}),
        (["lower"], {"measures": "PPV"}),
        (["dof"], {"method": "calibrated"}),
    ],
)
def test_fields_are_those_of_the_whole_result_and_no_others(fields, options):
    options = {"method": "published", **options}
    part = dx.accuracy(ogtt, **LARGE, fields=fields, **options)
    whole = dx.accuracy(ogtt, **LARGE, method=options["method"])
    for name, estimate in part.items():
        assert set(estimate.computed) == set(estimate.fields) != set(FIELDS)
        for field in fields:
            assert_allclose(getattr(estimate, field), getattr(whole[name], field), rtol=1e-11, atol=1e-15)
    assert list(part.to_xarray()) == fields
    assert part.table(most=2).columns[-len(fields) - 1 :] == [*fields, "prevalence"]
    with pytest.raises(ValueError, match=r"u_measurement of PPV was not asked for.*Add 'u_measurement' to fields"):
        part["PPV"].u_measurement  # noqa: B018


@pytest.mark.extreme
@pytest.mark.slow
def test_a_large_empirical_grid_equals_scalar_calls():
    axes, study = LARGE | {"threshold": np.linspace(1.5, 3, 47)}, empirical()
    assert_points_equal_scalar_calls(dx.accuracy, study, axes, measures=["Se", "PPV"])
    whole, part = (dx.accuracy(study, **axes, measures=["Se", "PPV"], fields=fields) for fields in (None, "u_combined"))
    assert_allclose(part["PPV"].u_combined, whole["PPV"].u_combined, rtol=1e-12)


@pytest.mark.parametrize("method", ["published", "montecarlo"])
def test_fields_at_one_point_print_as_in_the_whole_result(cli, method):
    options = {"method": method, "measures": "PPV", "draws": 20_000 if method == "montecarlo" else None}
    part, whole = (dx.accuracy(ogtt, **options, fields=fields) for fields in (["upper", "expanded"], None))
    assert part.table().rows == whole.table(fields=["upper", "expanded"]).rows
    assert part.notes == whole.notes
    assert list(part.to_frame()) == ["measure", "upper", "expanded"]
    assert f"upper = {whole['PPV'].shown('upper')}" in repr(part["PPV"])
    with pytest.raises(ValueError, match="value of PPV was not asked for"):
        part.to_frame(["value"])
    command = "accuracy --example ogtt --measure PPV --field upper --format csv --method"
    assert cli(command, method, "--draws 20000" * (method == "montecarlo"))[1].startswith("measure,upper")


def test_doubts_need_no_particular_field():
    x = np.linspace(-1, 130, 40_000)
    with pytest.warns(dx.DxuncWarning) as caught:
        part = dx.posterior(fpg, np.append(x, np.nan), fields="lower", method="published")
    assert any(f"{(x <= 0).sum()} of 40,001 points" in str(warning.message) for warning in caught)
    assert "clipped" in repr(part)


def test_fewer_fields_fit_in_less_memory(monkeypatch):
    monkeypatch.setattr(free_memory, "on_host", lambda: 2**28)
    axes = {name: np.linspace(values[0], values[-1], 100) for name, values in LARGE.items()}
    with pytest.raises(MemoryError, match="fewer fields"):
        dx.accuracy(ogtt, **axes, method="published")
    assert dx.accuracy(ogtt, **axes, fields=["upper"], method="published")["J"].upper.shape == (100, 100, 100)


@pytest.mark.parametrize("fields", [[], ["uper"], 3, ["error_lower"]])
def test_bad_fields_are_named(fields):
    with pytest.raises(ValueError, match=r"field.*upper"):
        dx.accuracy(ogtt, fields=fields)


def test_an_axis_of_the_calibration_leaves_the_sampling_part_small():
    grid = dx.accuracy(ogtt, threshold=[1, 2], u_cal_absolute=[0, 0.1], measures="Se", fields="u_sampling")
    assert grid["Se"].u_sampling.strides[1] == 0


@pytest.mark.slow
def test_gamma_groups_in_tiles_equal_scalar_calls():
    study = fpg.replace(diseased=dx.Gamma(120, 60, 154), nondiseased=dx.Gamma(102, 11, 822))
    axes = {"threshold": np.linspace(80, 170, 200_000)}
    assert_points_equal_scalar_calls(dx.accuracy, study, axes, measures=["Se", "Sp"], method="published")


def test_a_pause_and_reciprocals_keep_the_numbers():
    axes = {"x": np.linspace(80, 170, 200_000)}
    assert_points_equal_scalar_calls(dx.posterior, fpg, axes, method="published")


@pytest.mark.parametrize("transform", [None, dx.BoxCox(0, 2.0), dx.BoxCox(-0.5, 2.0), dx.BoxCox(0.4, 2.0)])
@pytest.mark.parametrize("group", [dx.Normal(1, 0.7, 50), dx.LogNormal(1, 0.7, 50)], ids=["normal", "lognormal"])
def test_quantiles_that_compile_nothing_are_the_familys_own(group, transform, compilations):
    scores = np.linspace(-8, 8, 33)
    quantiles = group_curves.quantiles(group, scores, transform)
    assert not compilations
    with jax.enable_x64(True):
        on_scale = group.at_score(scores)
        expected = on_scale if transform is None else transform.inverse(on_scale)
    np.testing.assert_allclose(quantiles, expected, rtol=1e-12)


def test_spare_buffers_are_forgotten_after_the_last_call_each_time(monkeypatch):
    monkeypatch.setattr(recycle, "_SECONDS", 0.05)
    pool = recycle.Pool()
    buffer = jnp.zeros(3)
    for _ in range(2):
        pool.give([(buffer, None)])
        assert len(pool._entries) == 1
        pool.settle({buffer.shape})
        if (watcher := pool._watcher) is not None:
            watcher.join(60)
        assert pool.take(jax.ShapeDtypeStruct(buffer.shape, buffer.dtype), buffer.device) is None
