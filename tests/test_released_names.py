"""A program written against any release keeps working: its names, arguments, defaults and flags are all still there."""

import dataclasses

import released_names

import dxunc as dx


def test_every_released_name_argument_default_and_flag_is_kept():
    assert len(released_names.stored()) > 1000
    assert sorted(released_names.stored() - released_names.promises()) == []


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
