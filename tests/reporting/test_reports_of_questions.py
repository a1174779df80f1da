"""The reports of two thresholds, a combined rule, subgroups, and any other result."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_tools import made_again, text_of
from scipy import stats

import dxunc as dx

PATIENTS = dx.examples.simulated_patients()
ILL = PATIENTS.diabetes == "yes"
COLUMNS = "--data patients.csv --label diabetes --diseased yes"


@pytest.fixture
def report(cli, tmp_path, monkeypatch):
    """The text of a command's report from its summary on, once its own command has made it again."""
    monkeypatch.chdir(tmp_path)
    PATIENTS.to_csv("patients.csv", index=False)

    def run(*command):
        code, _, said = cli(*command, "first.html")
        assert code == 0, said
        page = Path("first.html").read_text("utf-8")
        assert made_again(page) == page
        return text_of(page).partition("medical device. ")[2]

    return run


@pytest.mark.slow
def test_the_three_zones_come_first(shared):
    frame = pd.read_csv(shared("studies/nhanes_ogtt_design.csv"))
    study = dx.fit(frame.fpg.to_numpy(), frame.diabetes.to_numpy(), 1, unit="mg/dL")
    text = text_of(dx.report(study, rule_out=100, rule_in=126)).partition(" Summary ")[2]
    assert text.startswith("The three zones")
    # By Wilson's and Koopman's formulas, from the counts below.
    assert "Grey between the two 42.7 % (41.8 to 43.7 %) 1.124 (1.039 to 1.211)" in text
    assert re.search(r"Ruled out below 100 mg/dL [^)]*\) 0.133 \(0.103 to 0.169\) 1.04 %", text)
    assert re.search(r"Ruled in at or above 126 mg/dL [^)]*\) 24.0 \(20.4 to 28.2\) 65.6 %", text)
    assert "Ruled out 59 5,596 5,655 Grey 380 4,250 4,630 Ruled in 359 188 547" in text


@pytest.mark.slow
def test_two_thresholds_by_rules_are_said_to_be_chosen(report):
    text = report(f"report {COLUMNS} --value glucose --rule-out Se>=95% --rule-in Sp>=99% --prior 10% -o")
    assert "chosen from these data, and the values are corrected for that" in text
    assert "at a prevalence of 10 %" in text
    assert "chosen from" not in report(f"zones {COLUMNS} --value glucose --rule-out 105 --rule-in 126 --report")


@pytest.mark.slow
def test_a_report_of_zones_made_in_python_has_its_command(report):
    study = dx.fit(dx.read_groups("patients.csv", "glucose", "diabetes", "yes"), threshold=126)
    page = dx.report(study, rule_out=105, rule_in=126, prior=0.1, date="2026-03-31")
    assert text_of(made_again(page)) == text_of(page)
    assert dx.summary(study, rule_out=105, rule_in=126, prior=0.1).split(". ")[1] in text_of(page)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule_out": 100}, "rule_in is missing"),
        ({"rule_out": 100, "rule_in": 126, "threshold": 110}, "threshold has no meaning in the report of two"),
        ({"rule_out": 100, "rule_in": 126, "comparator": True}, "rule_out has no meaning in the report of agreement"),
        ({"threshold": [100, 126]}, "one number"),
        ({"seed": 3}, "is for Monte Carlo"),
    ],
)
def test_an_argument_takes_effect_or_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        dx.report(dx.examples.fpg, **options)


@pytest.mark.slow
def test_a_combined_rule(report):
    text = report(f"report {COLUMNS} --value glucose,hba1c --threshold 126,6.5 --rule both -o")
    both = (PATIENTS.glucose >= 126) & (PATIENTS.hba1c >= 6.5)
    low, high = stats.binomtest(both[ILL].sum(), ILL.sum()).proportion_ci(method="wilson")
    assert "glucose (positive at or above 126) and hba1c (positive at or above 6.5)" in text
    assert (
        f"sensitivity of {100 * both[ILL].mean():.1f} % (95 % interval {100 * low:.1f} to {100 * high:.1f} %)" in text
    )
    assert f"Alone, hba1c had a sensitivity of {100 * (PATIENTS.hba1c[ILL] >= 6.5).mean():.1f} %" in text
    assert f"Both {both[ILL].sum()} {both[~ILL].sum()} " in text


@pytest.mark.slow
def test_subgroups_of_real_data(shared):
    frame = pd.read_csv(shared("studies/nhanes_fpg_all_ages.csv"))
    ages = dx.fit(frame, value="fpg_mg_dl", label="diabetes", diseased=1, subgroups="age", bands=[50, 70])
    text = dx.summary(ages, 126)  # Se is 79/159, 130/278 and 80/257, with a chi-square of 18.9
    assert re.search(r"sensitivity ran from 31.1 % .* to 49.7 % .*p < 0.0001", text)
    assert "adjusted AUC was 0.857" in text
    assert f"sensitivity was {100 * 427 / 694:.1f} %" in dx.summary(ages, [110, 115, 120])


@pytest.mark.slow
def test_subgroups_with_a_threshold_each(report):
    text = report(f"report {COLUMNS} --value glucose --subgroups age --bands 50,70 --threshold 126,120,115 -o")
    young = PATIENTS[PATIENTS.age < 50]
    assert " ".join(map(str, pd.crosstab(young.diabetes, young.glucose >= 126).to_numpy().ravel()[::-1])) in text
    assert "PPV, at that prevalence" in text
    groups = dx.read_groups("patients.csv", "glucose", "diabetes", "yes", subgroups="age", bands=[50, 70])
    page = dx.report(dx.fit(groups), threshold=[126, 120, 115], prior=0.1, date="2026-03-31")
    assert "Prevalence in the sample" not in page
    assert text_of(made_again(page)) == text_of(page)


@pytest.mark.slow
def test_studies_that_were_given_one_by_one_have_no_joint_answer():
    tables = {"<b>north": dx.from_counts(tp=18, fp=4, fn=2, tn=40), "lower": dx.from_counts(tp=30, fp=9, fn=10, tn=60)}
    page = dx.report(tables)
    assert "<b>" not in page
    assert re.search(r"sensitivity ran from 75.0 % .* “lower” to 90.0 % .* “<b>north”", text_of(page))
    assert "<b>north lower Diseased" in text_of(page)  # a label is never taken for the name of a column
    assert "no answer for all patients" in text_of(page)


@pytest.mark.slow
def test_a_sample_size_and_a_least_cost_threshold_show_what_they_rest_on(report):
    text = report(f"design size {COLUMNS} --value glucose --threshold 126 --measure Se --width 0.1 --report")
    shown = re.search(r"positive at or above 126; Se ([\d.]+), Sp ([\d.]+\d)", text).groups()
    rates = np.mean(PATIENTS.glucose[ILL] >= 126), np.mean(PATIENTS.glucose[~ILL] < 126)
    assert tuple(map(float, shown)) == pytest.approx(rates, abs=5e-4)
    study = dx.fit(PATIENTS, value="glucose", label="diabetes", diseased="yes")
    page = dx.report(dx.design.best_threshold(study, dx.design.expected_cost(false_negative=5, false_positive=1)))
    assert "false negative 5, false positive 1" in text_of(page)
