"""Sweeps that keep only extremes, against NumPy on the whole grid."""

import io
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dxunc as dx
from dxunc.results.fields import DERIVED, FIELDS
from dxunc.sweeps import reducing

ogtt = dx.examples.ogtt
AXES = {"threshold": np.linspace(0, 4, 41), "u_m": np.linspace(0, 0.15, 23), "n": np.geomspace(100, 5000, 17)}
FLAGS = "sweep --example ogtt --measure PPV,Se --axis threshold=0:4:41 --axis u_m=0:0.15:23 --axis n=100:5000:17:log"
WORST = {"fields": ["value", "u_combined"], "max_over": ["u_m", "n"]}


def sweep(path=None, study=ogtt, **options):
    return dx.sweep(
        study, path, **{"measures": ["PPV", "Se"], "chunk_points": 3000, "progress": False, **AXES, **options}
    )


def check(reduced, whole, kind, over, rtol=1e-10):
    """The extremes and counts are xarray's, and the whole grid has the extreme at the place given."""
    for field, every in whole.items():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of slices that are all NaN
            extreme = getattr(every, kind)(over)
        assert_allclose(reduced[field], extreme, rtol=rtol)
        assert_array_equal(reduced[f"{field}_nan_points"], every.isnull().sum(over))
        places = {name: reduced[f"{field}_at_{name}"] for name in over}
        for place in places.values():
            assert_array_equal(place.isnull(), extreme.isnull())
        there = every.sel({name: place.fillna(every[name].values[0]) for name, place in places.items()})
        assert_allclose(there.transpose(*extreme.dims), extreme, rtol=rtol)


@pytest.fixture(scope="module")
def whole():
    return dx.accuracy(ogtt, measures=["PPV", "Se"], **AXES)


@pytest.mark.parametrize(
    ("kind", "over"), [("max", ["u_m", "n"]), ("min", ["threshold"]), ("min", ["n", "threshold", "u_m"])]
)
def test_extremes_and_their_places(whole, kind, over):
    reduced = sweep(fields=WORST["fields"], **{f"{kind}_over": over}).to_xarray()
    check(reduced, whole.to_xarray(WORST["fields"]), kind, over)


def test_every_field_and_derived_form(whole):
    fields = [*FIELDS, *DERIVED]
    check(sweep(fields=fields, max_over="u_m").to_xarray(), whole.to_xarray(fields), "max", ["u_m"])


def test_large_blocks_and_the_note_on_a_clipped_extreme():
    axes = {"threshold": np.linspace(0, 4, 101), "u_m": np.linspace(0, 0.1, 40), "n": np.linspace(99, 999, 40)}
    axes["method"] = "published"
    done = dx.sweep(ogtt, measures="PPV", fields="upper", max_over=["u_m", "n"], chunk_points=90_000, **axes)
    every = dx.accuracy(ogtt, measures="PPV", fields="upper", **axes).to_xarray()
    check(done.to_xarray(), every, "max", ["u_m", "n"])
    assert sum("clipped for PPV" in note for note in done.notes) == 1


def test_of_equal_extremes_the_first_is_kept():
    maxima = sweep(**WORST).to_xarray()  # a value depends on neither u_m nor n
    assert (maxima.value_at_u_m == 0).all()
    assert (maxima.value_at_n == 100).all()


@pytest.mark.parametrize("over", [["threshold"], ["n"]])
def test_undefined_points_are_skipped_and_counted(over, tmp_path):
    options = {"measures": "NPV", "threshold": [100, -4, 126, -2, -1], "n": [400, 900, 600]}
    with pytest.warns(dx.DxuncWarning):
        every = dx.accuracy(dx.examples.fpg, **options).to_xarray(WORST["fields"])
    for _ in ("first", "resumed"):
        with pytest.warns(dx.DxuncWarning) as caught:
            done = dx.sweep(
                dx.examples.fpg, tmp_path / "s.zarr", fields=WORST["fields"], min_over=over, chunk_points=4, **options
            )
        assert sum("skipped: 9 for value of NPV" in str(warning.message) for warning in caught) == 1
        check(done.to_xarray(), every, "min", over)


def test_memory_store_and_tables_hold_the_same(cli, tmp_path):
    done = sweep(**WORST)
    flags = f"{FLAGS} --chunk-points 3000 --field value,u_combined --max-over u-m,n"
    for name in ("s.zarr", "s.csv", "s.parquet"):
        assert cli(flags, "-o", tmp_path / name)[:2] == (0, "")
    stored = xr.open_zarr(tmp_path / "s.zarr", chunks=None).load()
    xr.testing.assert_equal(stored, done.to_xarray())
    assert stored.attrs.items() >= {"format_version": 2, "complete": True, "over": ["u_m", "n"]}.items()
    printed = io.StringIO(cli(flags, "--format csv")[1])
    for frame in (pd.read_csv(tmp_path / "s.csv"), pd.read_parquet(tmp_path / "s.parquet"), pd.read_csv(printed)):
        pd.testing.assert_frame_equal(frame, done.to_frame())
    assert "the greatest over u_m, n" in cli(flags)[1]
    assert "extremes over the 41 points" in repr(done)
    assert "_at_" not in repr(done)


@pytest.mark.parametrize("over", [["u_m", "n"], list(AXES)])
def test_an_interrupted_reduction_resumes(over, whole, tmp_path, monkeypatch):
    path, options, calls, reduce_block = tmp_path / "s.zarr", WORST | {"max_over": over}, [], reducing.reduce_block

    def interrupt(*arguments):
        calls.append(None)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return reduce_block(*arguments)

    monkeypatch.setattr(reducing, "reduce_block", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sweep(path, **options)
    assert xr.open_zarr(path, chunks=None).value.isnull().any()
    shutil.copytree(path, tmp_path / "damaged.zarr")
    (tmp_path / "damaged.zarr" / ".progress.npz").write_bytes(b"PK\x03\x04 cut short")
    done = sweep(path, chunk_points=50, **options)
    assert (done.computed, sweep(path, **options).computed) == (done.chunks - 3, 0)
    for resumed in (done, sweep(tmp_path / "damaged.zarr", **options)):
        check(resumed.to_xarray(), whole.to_xarray(WORST["fields"]), "max", over)
    for other in ({"max_over": "n"}, {"max_over": None}, {"max_over": None, "min_over": over}):
        with pytest.raises(ValueError, match="differs in: reduction"):
            sweep(path, **options | other)


def test_a_version_2_store_opens_and_resumes(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / "sweep_v2.zip", tmp_path / "s.zarr")
    done = sweep(tmp_path / "s.zarr", method="published", **WORST)
    assert done.computed == done.chunks - 3
    whole = dx.accuracy(ogtt, measures=["PPV", "Se"], method="published", **AXES)
    check(done.to_xarray(), whole.to_xarray(WORST["fields"]), "max", WORST["max_over"])


@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
def test_an_empirical_study_is_known_by_its_digest(tmp_path):
    def study(last):
        return dx.Study(dx.Empirical([*np.linspace(2, 9, 59), last]), dx.Empirical(np.linspace(0, 5, 80)))

    options = {"measures": "Se", "threshold": [3, 4, 5], "progress": False}
    every = dx.accuracy(study(7.654321), [3, 4, 5], measures="Se").to_xarray()
    dx.sweep(study(7.654321), tmp_path / "s.zarr", **options)
    stored = xr.open_zarr(tmp_path / "s.zarr", chunks=None).load()
    xr.testing.assert_allclose(stored, every)
    assert json.loads(stored.attrs["study"])["diseased"].keys() == {"family", "n", "digest"}
    with pytest.raises(ValueError, match="differs in: study"):
        dx.sweep(study(7.7), tmp_path / "s.zarr", **options)
    check(dx.sweep(study(7.654321), min_over="threshold", **options).to_xarray(), every, "min", ["threshold"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no output.*max_over"),
        ({"max_over": "b1"}, "max_over is 'b1', but must name axes of the sweep, which has threshold, u_m, n"),
        ({"min_over": []}, "min_over is .., but must name axes"),
        ({"min_over": 0}, "min_over is 0"),
        ({"max_over": "n", "min_over": "u_m"}, "both given"),
    ],
)
def test_bad_reductions(options, message):
    with pytest.raises(ValueError, match=message):
        sweep(**options)


@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
def test_a_value_that_the_verb_withholds_is_no_extreme():
    options = {"x": [7, 100, 110], "prior": [0.1, 0.2]}
    every = dx.posterior(dx.examples.fpg, **options).to_xarray(WORST["fields"])
    assert every.value.sel(x=7).isnull().all()
    done = dx.sweep(dx.examples.fpg, fields=WORST["fields"], max_over="x", progress=False, **options)
    check(done.to_xarray(), every, "max", ["x"])


def test_a_measure_that_leaves_its_bounds_is_refused():
    twice = dx.Measure(lambda p: 2 * p.se, "twice", bounds=(0, 1))
    with pytest.raises(ValueError, match="has the bounds 0 to 1"):
        dx.sweep(ogtt, measures=twice, fields="u_combined", threshold=[1, 4], min_over="threshold", progress=False)
