"""Sweeps of two thresholds, two tests and the whole curve give the numbers of the functions of those names."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dxunc as dx

pytestmark = [pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning"), pytest.mark.slow]
fpg = dx.examples.fpg
CHUNKS = {"chunk_points": 4, "progress": False}


def check_store(path, expected):
    xr.testing.assert_allclose(xr.open_zarr(path, chunks=None), expected.to_xarray(), rtol=1e-6)


def test_zones(cli, tmp_path):
    asked = {"rule_out": [95, 100, 120, 125], "rule_in": [110, 115, 126, 130], "measures": ["grey", "LR_grey"]}
    expected = dx.zones(fpg, **asked)
    flags = "--axis rule_out=95,100,120,125 --axis rule_in=110,115,126,130 --measure grey,LR_grey --chunk-points 4"
    assert cli("sweep --example fpg", flags, "-o", tmp_path / "s.zarr")[0] == 0
    check_store(tmp_path / "s.zarr", expected)  # in one chunk, all the thresholds cross
    assert dx.sweep(fpg, tmp_path / "s.zarr", **asked, **CHUNKS).computed == 0
    worst = dx.sweep({"a": fpg, "b": fpg}, max_over="rule_in", **asked, **CHUNKS)
    assert_allclose(worst.to_xarray().upper.sel(measure="grey", study="b"), np.nanmax(expected["grey"].upper, 1), 1e-6)
    assert "Zones" in repr(worst)


def test_the_whole_curve(tmp_path):
    asked = {"measures": "AP", "prior": np.linspace(0.1, 0.5, 7)}
    dx.sweep(fpg, tmp_path / "s.zarr", **asked, **CHUNKS)
    check_store(tmp_path / "s.zarr", dx.roc(fpg, **asked))


def test_two_tests_are_known_by_their_pairs_and_their_rule(tmp_path):
    rng, ill = np.random.default_rng(0), np.arange(200) < 80
    frame = pd.DataFrame({"a": rng.normal(ill), "b": rng.normal(ill), "ill": ill})
    asked = {"values": ["a", "b"], "label": "ill", "diseased": True, "measures": "Se", "rule": "both"}
    asked["threshold"] = [np.linspace(0, 1, 6), 0.5]
    dx.sweep(frame, tmp_path / "s.zarr", **asked, **CHUNKS)
    check_store(tmp_path / "s.zarr", dx.combine(frame, **asked))
    with pytest.raises(ValueError, match="differs in: rule"):
        dx.sweep(frame, tmp_path / "s.zarr", **asked | {"rule": "either"}, **CHUNKS)
    frame.loc[:79, "b"] = frame.b[:80].to_numpy()[::-1]  # the same results, in other patients
    with pytest.raises(ValueError, match="differs in: pairing, tests"):
        dx.sweep(frame, tmp_path / "s.zarr", **asked, **CHUNKS)
