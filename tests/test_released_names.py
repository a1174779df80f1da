"""A program written against any release keeps working: its names, arguments, defaults and flags are all still there."""

import dataclasses

import numpy as np
import pytest
import released_names

import dxunc as dx
from dxunc.plot.style import detached

# These still hold, but the signature no longer shows them. The second test tries each.
UNSEEN = {
    "dx.plot.heatmap(by='n')",
    "dx.plot.heatmap(field='u_combined')",
}


def test_every_released_name_argument_default_and_flag_is_kept():
    assert len(released_names.stored()) > 1000
    assert sorted(released_names.stored() - released_names.promises() - UNSEEN) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dxunc.DxuncWarning")
def test_the_defaults_and_choices_that_no_signature_shows(cli):
    plain, named = (
        dx.plot.heatmap(dx.examples.fpg, "Se", ax=detached(), **own) for own in ({}, {"by": "n", "field": "u_combined"})
    )
    np.testing.assert_array_equal(plain.collections[0].get_array(), named.collections[0].get_array())
    assert cli("design ranges --example fpg") == cli("design ranges --example fpg --probability 0.5")
    for parameter in ("b0", "b1", "u_m"):
        code, out, _ = cli("design assay --example fpg --measure Se --u 0.05 --parameter", parameter)
        assert code == 0 and parameter in out


def test_an_estimate_is_a_dataclass_of_its_seven_fields():
    estimate = dx.accuracy(dx.examples.ogtt, measures="Se")["Se"]
    changed = dataclasses.replace(estimate, lower=estimate.value)
    assert (changed.lower, changed.upper, changed.fields) == (estimate.value, estimate.upper, estimate.fields)
    assert changed.computed["lower"] == estimate.value
    assert dataclasses.asdict(estimate)["u_combined"] == estimate.u_combined
    assert dx.Estimate(*range(7), estimate.measure, 0.95, "published", estimate.budget).upper == 6


def test_an_estimate_is_still_made_from_a_mapping_of_its_fields():
    estimate = dx.accuracy(dx.examples.ogtt, measures="Se")["Se"]
    made = dx.Estimate(estimate.computed, ("upper",), estimate.measure, 0.95, "published", estimate.budget)
    assert (made.fields, made.upper, made.numerical_error) == (("upper",), estimate.upper, None)
    changed = dataclasses.replace(estimate, computed=estimate.computed | {"lower": estimate.value})
    assert (changed.lower, changed.upper) == (estimate.value, estimate.upper)
