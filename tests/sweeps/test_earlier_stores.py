"""Stores that 0.3.0 began are finished with its meanings, and names in a store differ by more than their case."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from earlier_calls import AT, fit, fpg, ogtt, sweep

import dxunc as dx
from dxunc.sweeps import store

ARCHIVE = Path(__file__).parents[1] / "data" / "sweep_0_3_0.zip"
slow = pytest.mark.slow


def opened(path):
    return xr.open_zarr(path, chunks=None).load()


def begun(name, folder):
    """The store as 0.3.0 left it when it was killed, and the whole of it as that release would have written it."""
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder, [entry for entry in archive.namelist() if entry.startswith(f"{name}.zarr/")])
    path = folder / f"{name}.zarr"
    whole = opened(path)
    for variable in whole:
        max((path / variable).glob("0.*")).unlink()
    store.set_attributes(path, complete=False)
    assert opened(path).upper.isnull().any()
    return path, whole


def messages(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        done = work()
    assert done.computed == 1
    assert "stale_chunks" not in [doubt.kind for doubt in done.warnings]
    return [str(one.message) for one in caught if "was begun by dxunc 0.3.0" in str(one.message)]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("resplit", 'method="published", diseased_share in place of prevalence.'),
        ("calibrated", 'acts_on="parameters".'),
        ("no_assay", 'acts_on="parameters".'),
        ("stated", "the uncertainty of the study's prevalence"),
        ("points", "diseased_share in place of prevalence"),
        ("studies", 'method="published".'),
        pytest.param("counted", 'acts_on="value", diseased_share', marks=slow),
        pytest.param("weighted", "diseased_share", marks=slow),
    ],
)
def test_the_same_call_finishes_it_as_it_was_begun(name, options, tmp_path):
    path, whole = begun(name, tmp_path)
    (message,) = messages(lambda: sweep(name, path))
    assert options in message
    xr.testing.assert_allclose(opened(path), whole, rtol=1e-6)
    assert opened(path).attrs == whole.attrs


def test_the_options_that_are_named_finish_it_without_a_message(tmp_path):
    path, whole = begun("resplit", tmp_path)
    named = {"method": "published", "diseased_share": [0.1, 0.3], "prevalence": None}
    assert messages(lambda: sweep("resplit", path, **named)) == []
    xr.testing.assert_allclose(opened(path), whole, rtol=1e-10)


def test_the_command_says_so_before_it_goes_on(cli, tmp_path):
    path, whole = begun("resplit", tmp_path)
    axes = "--axis threshold=1,2,3,2.26 --axis prevalence=0.1,0.3 --prior 0.2"
    code, _, err = cli(f"sweep --example ogtt --measure PPV {axes} -o", path)
    assert (code, err.count("with --method published, --diseased-share in place of --prevalence")) == (0, 1)
    assert err.index("was begun") < err.index("100%")
    xr.testing.assert_allclose(opened(path), whole, rtol=1e-10)


def test_todays_meanings_are_never_mixed_in(tmp_path):
    path, _ = begun("resplit", tmp_path)
    before = opened(path)
    with pytest.raises(ValueError, match=r'differs in: study, method.* begun with method="published"'):
        sweep("resplit", path, method="calibrated", study=ogtt.replace(assay=dx.Assay(0.046, n=80, acts_on="each")))
    xr.testing.assert_identical(opened(path), before)


@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
def test_results_that_were_taken_for_normal_need_that_family_named(tmp_path):
    path, whole = begun("raw", tmp_path)
    with pytest.raises(ValueError, match='finish it as it was begun, give family="normal"'):
        sweep("raw", path)
    sweep("raw", path, study=fit(family="normal"))
    xr.testing.assert_allclose(opened(path), whole, rtol=1e-10)


def test_a_new_store_has_the_defaults_of_the_verbs(tmp_path):
    axes = {**AT, "prevalence": [0.1, 0.3]}
    assert [dx.sweep(ogtt, tmp_path / "s.zarr", progress=False, **axes).computed for _ in "12"] == [1, 0]
    stored = opened(tmp_path / "s.zarr")
    xr.testing.assert_allclose(stored, dx.accuracy(ogtt, **axes).to_xarray(), rtol=1e-10)
    assert (stored.method, stored.format_version) == ("calibrated", 3)


def weighed(p, N):
    return N * p.se


def test_names_differ_on_a_disk_that_ignores_case(tmp_path):
    columns = {"X": [1, 2], "x": [110.0, 126], "x_2": [3, 4], "Value": [5, 6], "aux": [7, 8]}
    options = {"points": columns, "method": "published", "progress": False}
    done = dx.sweep(fpg, tmp_path / "p.zarr", **options)
    stored = opened(tmp_path / "p.zarr")
    assert [stored[name].values.tolist() for name in ("X_3", "x", "x_2", "Value_2", "aux_2")] == [*columns.values()]
    assert any("X as X_3" in note for note in done.notes)
    assert dx.sweep(fpg, tmp_path / "p.zarr", **options).computed == 0

    options = {"measures": weighed, "n": [300, 900], "N": [1, 2], "max_over": ["n", "N"], "fields": "upper"}
    done = dx.sweep(ogtt, tmp_path / "a.zarr", progress=False, **options)
    stored = opened(tmp_path / "a.zarr")
    assert (stored.upper_at_n, stored.upper_at_N_2, done.to_xarray().upper_at_N) == (300, 2, 2)
    for path in tmp_path.iterdir():
        names = [entry.name.casefold() for entry in path.iterdir()]
        assert len(set(names)) == len(names)


def test_an_earlier_store_with_such_names_keeps_them(tmp_path):
    (tmp_path / "a").touch()
    if (tmp_path / "A").exists():
        pytest.skip("this disk cannot hold the store")
    path, whole = begun("cases", tmp_path)
    assert messages(lambda: dx.sweep(fpg, path, points={"x": whole.x.values, "X": np.arange(1, 5)}, progress=False))
    xr.testing.assert_allclose(opened(path), whole, rtol=1e-10)


def test_a_version_3_store_opens_and_resumes(tmp_path):
    with zipfile.ZipFile(ARCHIVE.with_name("sweep_v3.zip")) as archive:
        archive.extractall(tmp_path)
    options = {"points": {"x": [110.0, 120, 126, 130], "X": [1, 2, 3, 4]}, "prevalence": 0.2, "method": "published"}
    assert dx.sweep(fpg, tmp_path, progress=False, **options).computed == 1
    stored = opened(tmp_path)
    assert (stored.format_version, stored.X_2.values.tolist()) == (3, [1, 2, 3, 4])
    np.testing.assert_allclose(stored.upper[0], dx.posterior(fpg, **options)["posterior"].upper, rtol=1e-10)
