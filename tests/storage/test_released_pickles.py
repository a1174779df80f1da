"""What release 4091765 pickled, from simulated results, still opens and gives its numbers."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import dxunc as dx

STORED = pickle.loads((Path(__file__).parents[1] / "data" / "pickles_4091765.pickle").read_bytes())


@pytest.mark.parametrize("name", STORED)
def test_a_released_pickle_opens(name):
    pickled, expected = STORED[name]
    opened = pickle.loads(pickled)
    frame = (dx.accuracy(opened, measures="Se") if isinstance(opened, dx.Study) else opened).to_frame()
    for column, numbers in expected.items():
        np.testing.assert_allclose(frame[column], numbers, rtol=1e-5)
    assert repr(opened)
