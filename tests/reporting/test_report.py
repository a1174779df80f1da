"""The report and its opening paragraph."""

import hashlib
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dxunc as dx
from dxunc.cli.main import main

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


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<(style|pre)>.*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL)).split())


def made_again(page):
    """What the page's own command writes."""
    words = shlex.split(html.unescape(re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)[-1]))
    assert main(words[1:]) == 0
    return Path("report.html").read_text("utf-8")


def test_the_summary_of_a_table_has_its_published_numbers():
    assert dx.summary(dx.from_counts(tp=670, fp=202, fn=74, tn=640)).startswith(
        "In 744 subjects with the disease and 842 without, the test had a sensitivity of 90.1 % (95 % interval 87.7 "
        "to 92.0 %; 670 of 744) and a specificity of 76.0 % (73.0 to 78.8 %; 640 of 842). At a prevalence of 46.9 %, "
        "that of the sample, the positive predictive value was 76.8 % (73.9 to 79.5 %) and the negative predictive "
        "value 89.6 % (87.2 to 91.7 %). The area under the ROC curve (AUC) was 0.830"
    )


def test_a_report_from_data_says_where_they_came_from_and_reproduces(data, tmp_path):
    flags = f"{COLUMNS} --where age>=18 --family empirical --threshold 110 --cv 1.5% -o first.html --date 2026-03-31"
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
        "% of the variance of the sensitivity",
        "whether the threshold was chosen beforehand",
    ):
        assert words in text
    assert not re.search(r"u_(combined|sampling|measurement)|assay_share|_rate|--\w", text)
    assert str(tmp_path) not in page
    assert sum(f"{value:.2f}" in text for value in data.marker) < 15  # the ranges and medians, not the results
    assert made_again(page) == page


@pytest.mark.parametrize("family", ["empirical", "normal", None])
def test_a_report_made_in_python_has_a_command_that_reproduces_it(data, family):
    groups = dx.read_groups("my data.csv", "marker", "status", "case", where="age>=18", missing=[-9, "lost"])
    fields = {"assay": dx.Assay(0.7, 0.01, 30), "prevalence": dx.Prevalence(0.1, n=400), "unit": "mg/dL"}
    study = dx.fit(groups, family=family, **fields) if family else dx.from_counts(tp=18, fp=0, fn=2, tn=40)
    page = dx.report(study, threshold=110 if family else None, date="2026-03-31")
    assert text_of(made_again(page)) == text_of(page)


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
    assert f"the total SD was {precision.total:#.3g}" in text_of(page)
    assert made_again(page) == page
    with pytest.raises(ValueError, match="threshold applies to a study"):
        dx.report(precision, threshold=3)
    with pytest.raises(ValueError, match="year-month-day"):
        dx.report(precision, date="31/03/2026")


def test_a_fitted_study_and_hostile_text(cli, tmp_path):
    name = "<b>$x_{</pre><script>"
    study = dx.fit(
        [1, 1.1, 1.2, 1.3, 1.4, 1.5, 40] * 4 + [1, 1.1, 1.2, 1.3, 1.4, 1.5, 30] * 5,
        [1] * 28 + [0] * 35,
        1,
        measurand=name,
        unit="=1+1",
        assay=dx.Assay(0.1),
    )
    with pytest.warns(dx.DxuncWarning):
        page = dx.report(study, tmp_path / "r.html", threshold=2, digits=3)
    assert (tmp_path / "r.html").read_text(encoding="utf-8") == page
    assert "<script" not in page
    assert "<b>" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert page.count("<img") == 6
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
