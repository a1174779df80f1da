"""The plots of two thresholds, the precision-recall curve, a combined rule and subgroups, against the counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import average_precision_score

import dxunc as dx
from dxunc.plot.style import detached

PATIENTS = dx.examples.simulated_patients()
ILL = (PATIENTS.diabetes == "yes").to_numpy()
GLUCOSE = PATIENTS.glucose.to_numpy()
COLUMNS = {"label": "diabetes", "diseased": "yes"}
STUDY = dx.fit(PATIENTS, value="glucose", **COLUMNS)


def lines(ax):
    return {line.get_label(): line.get_data() for line in ax.get_lines()}


def spans(ax):
    """Each zone's ends, by its words."""
    shaded = (patch for patch in ax.patches if patch.get_label().startswith(("ruled", "grey")))
    return {patch.get_label(): (patch.get_x(), patch.get_x() + patch.get_width()) for patch in shaded}


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_the_zones_lie_between_their_thresholds(sign):
    study = dx.fit(sign * GLUCOSE, ILL, True, direction="higher" if sign > 0 else "lower")
    ax = dx.plot.zones(study, sign * 105, sign * 126, ax=detached())
    is_grey = (GLUCOSE >= 105) & (GLUCOSE < 126)
    ratio = is_grey[ILL].mean() / is_grey[~ILL].mean()
    out, grey, ruled_in = spans(ax).items()
    assert grey == (f"grey: {100 * is_grey.mean():.3g} % of patients, LR {ratio:.3g}", (sign * 105, sign * 126))
    assert (out[1][0], ruled_in[1][1]) == ax.get_xlim()[::sign]
    assert out[0].startswith(f"ruled out: {100 * (GLUCOSE < 105).mean():.3g} %")


@pytest.mark.slow
def test_the_map_of_both_thresholds_is_blank_where_they_cross():
    places = np.arange(100.0, 131, 3)
    ax = dx.plot.result(dx.zones(STUDY, rule_out=places, rule_in=places, measures="grey"), ax=detached())
    drawn = ax.collections[0].get_array()
    below = (GLUCOSE[:, None] < places).mean(axis=0)
    expected = below[:, None] - below
    assert np.array_equal(drawn.mask, expected < 0)
    assert_allclose(drawn.compressed(), expected[expected >= 0], atol=1e-12)
    assert ax.get_xlabel().startswith("Rule-out")


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "direction"), [(1, "higher"), (1, "above"), (-1, "lower")])
def test_the_area_under_the_precision_recall_curve_is_the_average_precision(sign, direction):
    ax = dx.plot.precision_recall(dx.fit(sign * GLUCOSE, ILL, True, direction=direction), ax=detached())
    (words, (recall, precision)), (chance, (_, prevalence)) = lines(ax).items()
    expected = average_precision_score(ILL, GLUCOSE)
    assert_allclose(np.diff(recall) @ precision[1:], expected)
    assert f"average precision {expected:.3f}"[:-1] in words
    assert (chance, prevalence[0]) == ("no skill: the sample's prevalence, 0.3", 0.3)


@pytest.mark.slow
def test_the_precision_recall_curve_of_families_follows_the_prior():
    ax = dx.plot.result(dx.roc(dx.examples.fpg, prior=0.2), ax=detached())
    recall, precision = next(iter(lines(ax).values()))
    assert_allclose(np.trapezoid(precision, recall), 0.641116, atol=0.002)  # by SciPy's quadrature


@pytest.mark.slow
def test_a_rule_stands_beside_each_test():
    ax = dx.plot.result(
        dx.combine(PATIENTS, ["glucose", "hba1c"], **COLUMNS, threshold=[126, 6.5], rule="either"), ax=detached()
    )
    is_positive = (GLUCOSE >= 126) | (PATIENTS.hba1c.to_numpy() >= 6.5)
    assert_allclose(np.ravel(lines(ax)["positive if either is"]), [is_positive[~ILL].mean(), is_positive[ILL].mean()])
    assert {"glucose alone", "hba1c alone"} <= lines(ax).keys()


@pytest.mark.slow
def test_each_subgroup_has_its_row():
    ages = dx.fit(PATIENTS, value="glucose", **COLUMNS, subgroups="age", bands=[50, 70])
    ax = dx.plot.subgroups(ages, [126, 120, 115], "Se", ax=detached())
    band = np.digitize(PATIENTS.age, [50, 70])
    is_positive = np.array([126, 120, 115])[band] <= GLUCOSE
    each, together = (line.get_xdata() for line in ax.get_lines() if line.get_marker() == "o")
    assert_allclose(each, [is_positive[ILL & (band == place)].mean() for place in range(3)])
    assert_allclose(together, is_positive[ILL].mean())
    assert [text.get_text() for text in ax.get_yticklabels()] == ["Se", *ages, "all patients"]


@pytest.mark.slow
def test_a_subgroups_misfit_is_told_once():
    with pytest.warns(dx.DxuncWarning, match="not lognormal"):
        young = dx.fit(PATIENTS, value="glucose", **COLUMNS, where="age<50", family="lognormal", threshold=126)
    with pytest.warns(dx.DxuncWarning, match="At 126, Se is") as caught:
        dx.plot.subgroups({"young": young}, ax=detached())
    assert len(caught) == 1


def test_a_plot_refuses_another_questions_result():
    with pytest.raises(TypeError, match=r"a result of dx\.zones"):
        dx.plot.zones(dx.accuracy(dx.examples.fpg))
    with pytest.raises(ValueError, match="no threshold to vary"):
        dx.plot.precision_recall(dx.from_counts(tp=9, fp=1, fn=1, tn=9))
    with pytest.raises(ValueError, match="is of subgroups"):
        dx.plot.subgroups(STUDY)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "zones --rule-out 105 --rule-in 126",
        "zone-map --span 100:130",
        "precision --prior 10%",
        "subgroups --subgroups age --bands 50,70 --threshold 126,120,115",
    ],
)
def test_the_command(cli, tmp_path, flags):
    PATIENTS.to_csv(tmp_path / "p.csv", index=False)
    columns = "--value glucose --label diabetes --diseased yes --kind"
    assert cli("plot --data", tmp_path / "p.csv", columns, flags, "-o", tmp_path / "a.svg")[0] == 0
    assert (tmp_path / "a.svg").stat().st_size > 10_000
