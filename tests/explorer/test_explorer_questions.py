"""The questions that the explorer draws from their records, and the commands that repeat every view."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
from explorer_tools import (
    PRECISION,
    SYNTAX,
    TABLE,
    Shown,
    entered,
    precision_study,
    report_text,
    saved,
    saved_table,
    simulated,
    with_data,
)
from scipy import stats

import dxunc as dx
from dxunc.catalogue import QUESTIONS
from dxunc.cli.main import main
from dxunc.explorer.controls import CONTROLS

pytestmark = pytest.mark.xdist_group("explorer")
ILL = simulated().status == "case"
TOGETHER = {"compare_mode": "together", "data_second": "falls", "compare_direction": "lower", "compare_threshold": "12"}
POWER = {"design_question": "power", "design_basis": "rates", "design_expected_se": "95", "design_power_above": "90%"}
LOTS = {"assay_mode": "lots", "assay_first": "old", "assay_second": "new", "lab_methods_at": "126"}


def two_lots():
    """Simulated glucose by two lots, of which the new one reads 5 % high."""
    random = np.random.default_rng(3)
    true = random.uniform(70, 250, 60)
    lots = {"old": true * random.normal(1, 0.01, 60), "new": true * random.normal(1.05, 0.01, 60)}
    return pd.DataFrame(lots).round(1).to_csv(sep="\t", index=False)


def values(state, tab):
    table = saved_table(state, tab)
    return dict(zip(table.measure, table.value, strict=True))


def test_every_record_has_its_place_and_every_option_a_control():
    by_hand = {"accuracy", "posterior", "design auc"}  # these have tabs of their own, with curves
    for words, question in QUESTIONS.items():
        prefix = words.replace(" ", "_").replace("-", "_")
        for option in () if words in by_hand else question.options:
            assert option.name in ("threshold", "x", "at", "subgroups") or f"{prefix}_{option.name}" in CONTROLS


@pytest.mark.slow
def test_zones_count_the_patients_between_two_thresholds():
    assert "“Rule-out threshold” is empty" in Shown(with_data(), "zones").alerts("info")[0]
    state, marker = with_data(zones_rule_out="15,5", zones_rule_in="60", threshold=None), simulated().marker
    grey = (marker >= 15.5) & (marker < 60)
    assert values(state, "zones")["grey"] == pytest.approx(grey.mean())
    assert values(state, "zones")["LR_grey"] == pytest.approx(grey[ILL].mean() / grey[~ILL].mean())
    state.change({"data_value": "falls"})
    assert state.values["zones_rule_out"] is None


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "join"), [("either", np.logical_or), ("both", np.logical_and)])
def test_two_tests_are_combined_by_a_rule(rule, join):
    positive = join(simulated().marker >= 40, simulated().falls <= 12)
    shown = values(with_data(combine_rule=rule, **TOGETHER), "compare")
    assert (shown["Se"], shown["Sp"]) == pytest.approx((positive[ILL].mean(), 1 - positive[~ILL].mean()))


@pytest.mark.slow
def test_each_subgroup_is_judged_by_its_own_threshold():
    frame = simulated()
    positive = frame.marker >= frame.site.map({"north": 30, "south": 80})
    state = with_data(data_subgroups="site", adjusted_threshold="30; 80")
    assert values(state, "subgroups")["Se"] == pytest.approx(positive[ILL].mean())
    state.change({"data_subgroups": "falls", "subgroups_bands": "12,5;"})
    assert (state.values["adjusted_threshold"], "under 12.5" in Shown(state, "subgroups").text) == (None, True)


@pytest.mark.slow
def test_the_power_of_exact_limits_is_the_binomial_chance_of_enough_positives():
    state = entered(design_power_diseased_n="200", design_exact=True, **POWER)
    needed = next(k for k in range(1, 201) if stats.beta.ppf(0.025, k, 201 - k) > 0.9)
    assert saved_table(state, "design").power[0] == pytest.approx(stats.binom.sf(needed - 1, 200, 0.95))
    state.change({"design_power_second_measure": "Sp"})
    assert "one number for Se and one for Sp" in Shown(state, "design").alerts("info")[0]


@pytest.mark.slow
def test_a_new_lot_is_judged_and_is_applied_only_to_a_study_of_its_analyte_and_unit():
    state = entered(assay_text=two_lots(), lab_methods_allowable="3", assay_impact=True, **LOTS)
    shown = Shown(state, "assay")
    assert ("reject" in shown.text.lower(), "holds only in its own unit" in shown.text) == (True, True)
    state.change({"assay_unit": "mg/dL"})
    frame = pd.read_csv(io.StringIO(two_lots()), sep="\t")
    impact = dx.design.impact(dx.examples.fpg, dx.lab.method_comparison(frame.old, frame.new), 126)
    assert " ".join(" ".join(impact.table().rows[0]).split()) in Shown(state, "assay").text
    assert "Sp" in report_text(state, "assay")


ROUTES = [
    ("accuracy", lambda: entered(measurand="-a'; $(b)", prior=5, prior_n=500)),
    ("accuracy", lambda: with_data(accuracy_kind="decision", prior=10, u_cal_percent=1)),
    ("accuracy", lambda: with_data(cv=3, n_qc=20, data_where="site=north; falls>=7")),
    ("accuracy", lambda: entered(**TABLE)),
    ("accuracy", lambda: with_data(threshold_from="best", threshold_rule="Se>=90%")),
    ("accuracy", lambda: entered(accuracy_vs="b1", accuracy_span="own", accuracy_from="0,5", accuracy_to="4")),
    ("posterior", lambda: with_data(x=50)),
    ("posterior", lambda: entered(**TABLE)),
    ("roc", lambda: with_data("falls", direction="lower")),
    ("design", lambda: with_data(design_question="partial-auc", design_partial_auc_specificity="0,8; 1")),
    ("compare", lambda: with_data(cv=3, data_second="falls", compare_direction="lower", compare_b0=0.2)),
    ("compare", lambda: with_data(compare_mode="groups", data_by="site", compare_at_threshold=True)),
    ("compare", lambda: with_data(compare_mode="screen", screen_adjust="bh")),
    ("compare", lambda: with_data(**TOGETHER)),
    ("zones", lambda: with_data(zones_rule_out="15,5", zones_rule_in="60")),
    ("zones", lambda: with_data(zones_rule_out="Se>=0,95", zones_rule_in="Sp>=98%")),
    ("roc", lambda: with_data(roc_curve="others", prior="10")),
    ("subgroups", lambda: with_data(data_subgroups="site")),
    ("design", lambda: entered(design_power_diseased_n="200", **POWER)),
    ("design", lambda: with_data(design_question="power", design_power_above="0,6", design_power_diseased_n="150")),
    ("assay", lambda: entered(assay_text=two_lots(), lab_methods_allowable="3", **LOTS)),
    ("data", lambda: with_data(data_family="lognormal")),
    ("design", lambda: entered(design_question="size", design_size_width="0,1")),
    ("design", lambda: with_data(design_question="assay", design_assay_at_least="80%")),
    ("assay", lambda: entered(assay_text="124, 126, 128, 125", assay_threshold=126, assay_robust=True)),
    ("assay", lambda: entered(assay_text=precision_study(), assay_claimed_total=1.5, **PRECISION)),
    ("assay", lambda: entered(assay_mode="classes", assay_limits="100; 126", assay_bias=-2, assay_resolution=1)),
]


@pytest.mark.parametrize(("tab", "make"), ROUTES)
@pytest.mark.slow
def test_the_commands_reproduce_the_view(tab, make, tmp_path, monkeypatch, capsys):
    state = make()
    shown = Shown(state, tab)
    assert (shown.alerts("danger"), shown.has_numbers) == ([], True)
    assert SYNTAX.findall(shown.text) == []
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pasted.txt").write_text(state.values["assay_text"])
    for file in state.files.values():
        (tmp_path / file.name).write_bytes(file.content)
    first, *others = (shlex.split(line)[1:] for line in shown.commands)
    assert main([*first, "--format=csv"]) == 0
    printed, on_page = pd.read_csv(io.StringIO(capsys.readouterr().out)), saved_table(state, tab)
    pd.testing.assert_frame_equal(printed[on_page.columns], on_page, rtol=1e-12)
    assert saved(state, f"{tab}_html")[0].content.startswith(b"<!")
    assert [main(words) for words in others] == [0] * len(others)
