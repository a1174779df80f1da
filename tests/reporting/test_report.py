"""The report and its opening paragraph."""

import hashlib
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_tools import made_again, text_of
from scipy import stats

import dxunc as dx
from dxunc.cli.main import main
from dxunc.plot.style import detached

pytestmark = pytest.mark.xdist_group("empirical")
COLUMNS = "--value marker --label status --diseased case"


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A simulated study in a folder of its own, with one blank and one row that a filter leaves out."""
    rng = np.random.default_rng(0)
    ill = np.arange(152) < 51
    frame = pd.DataFrame(
        {name: (100 + gap * ill + rng.normal(0, 10, 152)).round(2) for name, gap in (("marker", 18), ("other", 8))}
    )
    frame = frame.assign(status=np.where(ill, "case", "control"), age=50)
    frame.loc[0, "marker"], frame.loc[151, "age"] = np.nan, 12
    monkeypatch.chdir(tmp_path)
    frame.to_csv("my data.csv", index=False)
    return frame.dropna().query("age >= 18")


def test_the_summary_of_a_table_has_its_published_numbers():
    assert dx.summary(dx.from_counts(tp=670, fp=202, fn=74, tn=640)).startswith(
        "In 744 subjects with the disease and 842 without, the test had a sensitivity of 90.1 % (95 % interval 87.7 "
        "to 92.0 %; 670 of 744) and a specificity of 76.0 % (73.0 to 78.8 %; 640 of 842). At a prevalence of 46.9 %, "
        "that of the sample, the positive predictive value was 76.8 % (73.9 to 79.5 %) and the negative predictive "
        "value 89.6 % (87.2 to 91.7 %). The area under the ROC curve (AUC) was 0.830"
    )


@pytest.mark.slow
def test_a_report_from_data_says_where_they_came_from_and_reproduces(data, tmp_path):
    flags = f"{COLUMNS} --where age>=18 --threshold 110 --cv 1.5% --acts-on value -o first.html --date 2026-03-31"
    assert main(["report", "--data", str(tmp_path / "my data.csv"), *flags.split()]) == 0
    page = Path("first.html").read_text("utf-8")
    text, positive = text_of(page), data.query("marker >= 110").status.value_counts()
    for words in (
        "Made on 2026-03-31",
        hashlib.sha256(Path("my data.csv").read_bytes()).hexdigest(),
        "marker (results); status (reference standard)",
        "Label that means disease case",
        "Filters age>=18",
        "Read 152",
        "Used 150",
        f"Positive {positive['case']} {positive['control']} {positive.sum()}",
        f"{positive['case']} of 50",
        "taken as one error that all results share",
        "% of the variance of the sensitivity",
        "whether the threshold was chosen beforehand",
    ):
        assert words in text
    assert not re.search(r"u_(combined|sampling|measurement)|assay_share|_rate|--\w", text)
    assert str(tmp_path) not in page
    assert sum(f"{value:.2f}" in text for value in data.marker) < 15  # the ranges and medians, not the results
    assert made_again(page) == page


@pytest.mark.parametrize("family", ["empirical", pytest.param("normal", marks=pytest.mark.slow), None])
@pytest.mark.slow
def test_a_report_made_in_python_has_a_command_that_reproduces_it(data, family):
    groups = dx.read_groups("my data.csv", "marker", "status", "case", where="age>=18", missing=[-9, "lost"])
    fields = {
        "assay": dx.Assay(0.7, 0.01, 30, acts_on="value"),
        "prevalence": dx.Prevalence(0.1, n=400),
        "unit": "mg/dL",
    }
    study = dx.fit(groups, family=family, **fields) if family else dx.from_counts(tp=18, fp=0, fn=2, tn=40)
    page = dx.report(study, threshold=110 if family else None, date="2026-03-31")
    assert text_of(made_again(page)) == text_of(page)


@pytest.mark.slow
def test_a_comparison_and_a_precision_study(data, cli):
    assert cli("compare --data", Path("my data.csv"), COLUMNS, "--values other --report c.html")[0] == 0
    page = Path("c.html").read_text("utf-8")
    area = dx.compare(pd.read_csv("my data.csv"), values=["marker", "other"], label="status", diseased="case")["AUC"]
    assert f"a difference of {area.cells()['value']} (95 % interval" in text_of(page)
    assert made_again(page) == page
    runs = data[:40].assign(day=np.arange(40) // 4, run=np.arange(40) // 2 % 2)
    runs.to_csv("runs.csv")
    assert cli("lab precision --data runs.csv --value marker --factors day,run --report p.html")[0] == 0
    page, precision = Path("p.html").read_text("utf-8"), dx.lab.nested_precision(runs.marker, runs.day, runs.run)
    assert f"The total SD was {precision.total:#.3g}" in text_of(page)
    assert made_again(page) == page
    with pytest.raises(ValueError, match="threshold applies to a study"):
        dx.report(precision, threshold=3)
    with pytest.raises(ValueError, match="year-month-day"):
        dx.report(precision, date="31/03/2026")


@pytest.mark.slow
def test_a_fitted_study_and_hostile_text(cli, tmp_path):
    name = "<b>$x_{</pre><script>"
    study = dx.fit(
        [1, 1.1, 1.2, 1.3, 1.4, 1.5, 40] * 4 + [1, 1.1, 1.2, 1.3, 1.4, 1.5, 30] * 5,
        [1] * 28 + [0] * 35,
        1,
        family="normal",
        measurand=name,
        unit="=1+1",
        assay=dx.Assay(0.1),
    )
    with pytest.warns(dx.DxuncWarning):
        page = dx.report(study, tmp_path / "r.html", threshold=2, digits=3, method="published")
    assert (tmp_path / "r.html").read_text(encoding="utf-8") == page
    assert "<script" not in page
    assert "<b>" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert page.count("<img") == 5
    assert page.count("is doubtful") == 1
    for words in (
        dx.__version__,
        "dominates",
        "model and the data disagree",
        "Wilson",
        "not a medical device",
        "stated family",
    ):
        assert words in page
    saved, command = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    (tmp_path / "study.toml").write_text(saved)
    assert dx.load_study(tmp_path / "study.toml") == study.replace(threshold=2, fit=None)
    flags = command.removeprefix("dxunc report study.toml").removesuffix("report.html")
    assert cli("report", tmp_path / "study.toml", flags, tmp_path / "again.html")[0] == 0
    again = re.findall(r"<table>.*?</table>", (tmp_path / "again.html").read_text(encoding="utf-8"))
    assert [table in page for table in again] == [True] * 3  # all but those that need the data


def fit(frame, **options):
    return dx.fit(frame, value="marker", label="status", diseased="case", **options)


@pytest.mark.slow
def test_the_two_errors_and_the_ordinary_interval(data):
    assay = dx.Assay(b1=0.025, u_cal_percent=0.8)
    text = dx.summary(fit(data, assay=assay), 110)
    ordinary = stats.binomtest(len(data.query("marker >= 110 and status == 'case'")), 50).proportion_ci(method="wilson")
    assert f"the ordinary intervals are {100 * ordinary.low:.1f} to {100 * ordinary.high:.1f} %" in text
    assert "imprecision, a CV of 2.5 %, is already in the results" in text
    assert "calibration's standard uncertainty, 0.8 %, is shared" in text
    assert "taken as one error" not in text
    alone = dx.summary(fit(data, assay=dx.Assay(b1=0.025)), 110)
    assert f"(95 % interval {100 * ordinary.low:.1f} to {100 * ordinary.high:.1f} %" in alone


@pytest.mark.slow
def test_the_shortest_command_is_right_on_real_data(cli, shared, tmp_path):
    flags = "--value fpg_mg_dl --label diabetes --diseased 1 --threshold 126 --cv 2.5% -o"
    code, _, said = cli("report --data", shared("studies/nhanes_fpg_all_ages.csv"), flags, tmp_path / "r.html")
    text = text_of((tmp_path / "r.html").read_text("utf-8"))
    assert (code, "warning" in said) == (0, False)
    assert "sensitivity of 41.6 % (95 % interval 38.0 to 45.3 %; 289 of 694)" in text
    assert "5.15 %, that of the sample, the positive predictive value was 63.1 %" in text
    assert "Positive predictive value, at the sample's prevalence of 5.15 % 0.631" in text


def test_a_prior_is_not_called_the_samples():
    text = text_of(dx.report(dx.from_counts(tp=18, fp=0, fn=2, tn=40), prevalence=0.3))
    assert "At a prevalence of 30 %, taken from outside the study" in text
    assert "sample's prevalence" not in text


@pytest.mark.slow
def test_a_rule_chooses_the_threshold(data):
    highest = np.sort(data.query("status == 'case'").marker)[5]  # 45 of the 50 are at or above it
    text = dx.summary(fit(data), "Se>=90%")
    assert f"positive at or above {highest:g}," in text
    assert "chosen from these data, for the greatest Sp with Se at least 0.9" in text


def test_an_accepted_stop_is_stated_and_repeated(data):
    with pytest.raises(ValueError, match="accept"):
        dx.report(dx.from_counts(tp=2, fp=40, fn=18, tn=5))
    page = dx.report(dx.from_counts(tp=2, fp=40, fn=18, tn=5), accept="direction", date="2026-03-31")
    (accepted,) = re.findall(r'<ul class="accepted">.*?</ul>', page.partition("<h2>Data")[0])
    assert "It was accepted that" in accepted
    assert text_of(made_again(page)) == text_of(page)
    assert "It was accepted that" in dx.summary(dx.from_counts(tp=2, fp=40, fn=18, tn=5), accept="direction")


@pytest.mark.parametrize(("direction", "words"), [("above", "above"), ("higher", "at or above")])
def test_a_result_on_the_threshold(data, direction, words):
    on = data.marker.iloc[0]
    count = data.query(f"marker {'>' if direction == 'above' else '>='} {on} and status == 'case'").shape[0]
    assert re.search(f"positive {words} {on:g},.*; {count} of 50", dx.summary(fit(data, direction=direction), on))


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["higher", "below"])
def test_the_summarys_auc_is_the_engines(data, direction):
    results = data.marker.round(-1).clip(upper=120) * (1 if direction == "higher" else -1)
    study = fit(data.assign(marker=results), direction=direction, assay=dx.Assay(1.0, u_cal_absolute=0.5))
    auc = dx.roc(study, measures="AUC", level=0.9)["AUC"]
    shown = f"(AUC) was {auc.value:.5f} ({auc.lower:.5f} to {auc.upper:.5f})"
    assert shown in dx.summary(study, results.median(), level=0.9, digits=5)


def test_exact_limits():
    text = dx.summary(dx.from_counts(tp=95, fp=3, fn=5, tn=97), method="exact")
    assert "95.0 % (95 % interval 88.7 to 98.4 %; 95 of 100)" in text  # by SciPy's binomtest
    assert "Clopper and Pearson" in text_of(dx.report(dx.from_counts(tp=95, fp=3, fn=5, tn=97), method="exact"))


@pytest.mark.slow
def test_a_comparator_gives_agreement_and_never_speaks_of_disease(data):
    table = dx.from_counts(tp=40, fp=5, fn=4, tn=171)  # the limits below are SciPy's Wilson intervals
    text = dx.summary(table, comparator=True)
    assert "(PPA) of 90.9 % (95 % interval 78.8 to 96.4 %; 40 of 44)" in text
    assert "(NPA) of 97.2 % (93.5 to 98.8 %; 171 of 176)" in text
    assert "overall agreement in this sample was 95.9 %" in text
    groups = dx.read_groups("my data.csv", "marker", "status", "case")
    measured = dx.fit(groups, assay=dx.Assay(b1=0.02, u_cal_percent=1))
    for study, threshold in ((table, None), (measured, 110), (measured, "best")):
        page = dx.report(study, threshold=threshold, comparator=True, date="2026-03-31")
        assert not re.search("(?i)diseas|sensitiv|specific|predictive|prevalence|likelihood|[PN]PV", text_of(page))
        assert text_of(made_again(page)) == text_of(page)
    with pytest.raises(ValueError, match="prior has no meaning in the report of agreement"):
        dx.report(table, comparator=True, prior=0.1)


@pytest.mark.slow
def test_a_chosen_threshold_is_said_to_be(data):
    study = dx.fit(dx.read_groups("my data.csv", "marker", "status", "case", where="age>=18"))
    best = dx.design.best_threshold(study)
    corrected = f"{100 * best.corrected_se:.1f} %"
    page = dx.report(study, threshold=best, date="2026-03-31")
    assert re.search(
        f"Summary [^.]*\\.?[^.]*had a sensitivity of {corrected}.*was chosen from these data", text_of(page)
    )
    assert best.corrected_se < best.se - 0.005
    assert "they ignore the choice of threshold" in text_of(page)
    with pytest.warns(dx.DxuncWarning, match="holds the results"):
        dx.save_study(best.study, "saved.toml")
    assert dx.summary(dx.load_study("saved.toml")) == dx.summary(study, "best")
    assert made_again(page) == page
    assert re.search(f"If it was chosen from them.*{corrected}", dx.summary(study, best.threshold))
    assert "chosen" not in dx.summary(study, 120)


@pytest.mark.slow
def test_another_assay_and_a_measures_parameter(data):
    study, other = fit(data, threshold=110), {"bias_percent": 2, "added_cv_percent": 3}
    page = dx.report(study, measures="NB", risk=dx.Input(0.4, u=0.15), contour="Sp", **other)
    se = dx.accuracy(study, measures="Se", **other)["Se"].value
    assert f"a bias of 2 % and a further CV of 3 % would have a sensitivity of {100 * se:.1f} %" in text_of(page)
    assert re.search("Parameters: risk 0.4 .*Net benefit risk", text_of(page))
    assert {"Decision", "Specificity"} <= set(re.findall(r'<img alt="(\w+)', page))


@pytest.mark.slow
def test_patients_and_results_are_counted_apart(shared):
    groups = dx.read_groups(shared("studies/psa_caret.csv"), "marker1", "status", 1, cluster="id")
    text = text_of(dx.report(dx.fit(groups), threshold=4))
    assert "683 results from 141 patients" in text
    assert "Sensitivity (diseased) 229 71 2.8 81" in text  # R's survey has an SE of 0.055031, so a size of 81
    assert "they ignore the design" in text


@pytest.mark.slow
def test_the_unverified_stand_in_the_cross_table(shared):
    groups = dx.read_groups(shared("studies/verification_spect_cad.csv"), "test", "disease", 1, verified_by="test")
    text = text_of(dx.report(dx.fit(groups)))
    assert "test had a sensitivity of 81.9 %" in text
    assert "Positive 195 232 427 996 Negative 5 39 44 1,221" in text


def test_the_checklist_has_all_30_items_and_a_prompt_shows_no_html():
    page = dx.report(dx.from_counts(tp=18, fp=0, fn=2, tn=40))
    items = set()
    for numbers in re.findall(r"<li>(\d[^:]*):", page[page.index("STARD 2015") :]):
        ends = [int(digits) for digits in re.findall(r"\d+", numbers)]
        items |= set(range(ends[0], ends[1] + 1) if " to " in numbers else ends)
    assert items == set(range(1, 31))
    assert page.startswith("<!doctype html>")
    assert len(repr(page)) < 80


def test_a_warning_is_never_among_the_notes(data):
    with pytest.warns(dx.DxuncWarning) as caught:
        page = dx.report(fit(data, direction="lower"), threshold=300)
    warned = text_of("".join(re.findall(r'<ul class="warnings">.*?</ul>', page)))
    for finding in (warning.message.args[0].finding for warning in caught):
        assert warned.count(finding) == text_of(page).count(finding) == 1


def test_grades_are_named(data):
    grades = np.array(["neg", "trace", "1+"])[np.digitize(data.marker, [100, 110])]
    data.assign(marker=grades).to_csv("grades.csv")
    groups = dx.read_groups("grades.csv", "marker", "status", "case", order="neg,trace,1+")
    study = dx.fit(groups, threshold=2)
    assert "positive at or above 1+, had" in dx.summary(study)
    ax = dx.plot.densities(study, ax=detached())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["neg", "trace", "1+"]


@pytest.mark.slow
def test_a_report_under_monte_carlo_has_the_limits_of_the_same_draws():
    options = {"method": "montecarlo", "draws": 4000}
    se = dx.accuracy(dx.examples.fpg, measures=["Se", "Sp"], seed=0, **options)["Se"]
    text = text_of(dx.report(dx.examples.fpg, measures=["Se", "Sp"], **options))
    assert f"a sensitivity of 35.7 % (95 % interval {100 * se.lower:.1f} to {100 * se.upper:.1f} %)" in text
    assert "Monte Carlo (4,000 draws, seed 0)" in text
