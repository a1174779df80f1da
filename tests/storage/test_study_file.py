"""The study file, and writing whole or not at all."""

import re
from pathlib import Path

import pandas as pd
import pytest

import dxunc as dx
from dxunc.model.study import Choice
from dxunc.storage import output, study_file
from dxunc.text.doubt import Doubt, Mend

V1 = Path(__file__).parents[1] / "data" / "study_v1.toml"
STUDY = dx.Study(
    dx.Normal(-0.4, 0.25, 40, errors=dx.FitErrors(1.1, 1.3, -0.2)), dx.Gamma(0.3, 0.2, 90.5),
    dx.Assay(0.5, 0.02, 60, "linear", "value"), "lower", dx.Prevalence(0.05, n=2000), 80, "créatinine", "µmol/L",
    dx.BoxCox(0.5, 75, 0.1, (0.1, -0.2, 0.3, 0.4)),
)  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_version_1_opens_as_any_editor_saves_it(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(V1.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert dx.load_study(tmp_path / "s.toml") == STUDY


@pytest.mark.parametrize(
    "study", [STUDY, dx.examples.ogtt.replace(assay=None, prevalence=1 / 3, measurand='"\n\\\x1b')]
)
def test_round_trip(tmp_path, study):
    dx.save_study(study, tmp_path / "s.toml")
    assert dx.load_study(tmp_path / "s.toml") == study


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 4", "version = 99", "Upgrade dxunc"),
        ("version = 4", 'version = "1"', "without quotes"),
        ("version = 4", "", "version is missing"),
        ("sd = 17.7", "SD = 17.7", r"\[diseased\] 'SD'. Did you mean 'sd'"),
        ("sd = 17.7", "", r"\[diseased\] has no sd"),
        ("sd = 17.7", "sd = -1", r"\[diseased\] sd must be above 0"),
        ("sd = 17.7", "sd = 17,7", "line 10.*decimal point"),
        ("[assay]", "[asay]", "Did you mean 'assay'"),
        ("[assay]", "[accepted]\ndirection = true\n[assay]", r"\[accepted\] direction is True"),
        ("version = 4", 'version = 4\nmethod = "bayes"', "method 'bayes'"),
        ("version = 4", "version = 4\nlevel = 95", "level.*0.95"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(study_file.dumps(dx.examples.fpg).replace(old, new))
    with pytest.raises(ValueError, match=message):
        dx.load_study(tmp_path / "s.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="disk is full"), output.replacing(tmp_path / "a") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def sampled(**design):
    """The simulated results that tests/data/study_v3*.toml hold."""
    values = ["<1", 2.5, 3, 4.5, 1.5, 2, 6, 7.5, 3, 5, 1, ">9"]
    labels = pd.Series([0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 0, 1])
    if "verified_by" in design:
        labels = labels.mask(labels.index.isin([1, 4]))
    assay = dx.Assay(b1=0.02, acts_on="each", u_cal_percent=0.8)
    return dx.fit(values, labels, 1, family="empirical", assay=assay, threshold=4, **design).replace(fit=None)


SURVEY = {
    "cluster": [f"NHS-{i // 2}" for i in range(12)],
    "weights": [1.5, 2, 4] * 4,
    "strata": ["north"] * 6 + ["south"] * 6,
}


@pytest.mark.filterwarnings("ignore:There are few clusters")
@pytest.mark.parametrize(("name", "design"), [("study_v3", SURVEY), ("study_v3_verified", {"verified_by": 3})])
def test_version_3_holds_the_design_and_no_id(tmp_path, name, design):
    study = sampled(**design)
    with pytest.warns(dx.DxuncWarning, match="no patient's id"):
        dx.save_study(study, tmp_path / "s.toml")
    assert dx.load_study(tmp_path / "s.toml") == study == dx.load_study(V1.with_stem(name))
    assert not re.search("NHS|north", (tmp_path / "s.toml").read_text())
    assert study_file.dumps(study.replace(design=None, assay=None)).count("version = 2") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weights = [", "weights = [1, ", "weights has 13 entries, and needs 12"),
        ("weights = [", "weights = [-", "weights must be above 0"),
        ("cluster = [", "cluster = [7", "cluster must be"),
        ("stratum = [0", "stratum = [2", "two clusters or more"),
        ("stratum =", "stratun =", "Did you mean 'stratum'"),
        ('family = "empirical"', 'family = "normal"', "takes only"),
    ],
)
def test_mistakes_in_a_design_are_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(V1.with_stem("study_v3").read_text().replace(old, new))
    with pytest.raises(ValueError, match=rf"\[design\].*{message}"):
        dx.load_study(tmp_path / "s.toml")


def test_another_assay_raises_the_version_only_if_it_must(tmp_path):
    (tmp_path / "s.toml").write_text("# mine\n" + study_file.dumps(dx.examples.fpg.replace(assay=None)))
    for assay, version in (
        (dx.Assay(b0=1, acts_on="parameters"), 1),
        (dx.Assay(b1=0.02, acts_on="each", u_cal_percent=1), 3),
        (dx.Assay(b0=2, acts_on="value"), 3),
        (dx.Assay(b0=2), 4),
    ):
        study_file.set_assay(tmp_path / "s.toml", assay)
        assert (tmp_path / "s.toml").read_text().startswith(f"# mine\nversion = {version}\n")
        assert dx.load_study(tmp_path / "s.toml").assay == assay


def remembering():
    """The simulated study that tests/data/study_v4.toml holds."""
    counted = dx.Study(dx.Empirical([2, 3, 5, 8], [1, 4, 6, 9]), dx.Empirical([1, 2, 3, 5], [12, 9, 6, 3]))
    chosen = Choice("Se>=70%", "The threshold was chosen for an Se of at least 70 %.", 0.03125, 0.015625)
    ways = [Mend("the rows are independent", {"accept": "repeated_id"})]
    note = Doubt("accepted", "50 rows have 48 ids. It was accepted that the rows are independent.", ways=ways)
    remembered = {"method": "exact", "level": 0.9, "chosen": chosen, "accepted": [note]}
    return counted.replace(direction="above", threshold=3, assay=dx.Assay(b1=0.02), **remembered)


def test_version_4_holds_what_a_study_remembers(tmp_path):
    study = remembering()
    (note,) = study.accepted
    with pytest.warns(dx.DxuncWarning, match="holds the results"):
        dx.save_study(study, tmp_path / "s.toml")
    opened = dx.load_study(V1.with_stem("study_v4"))
    assert dx.load_study(tmp_path / "s.toml") == study == opened
    result = dx.accuracy(opened, measures="Se")
    assert (result.method, result.level, opened.accepted_kinds) == ("exact", 0.9, ("repeated_id",))
    assert result.notes[:2] == (study.chosen.statement, note)
    assert result["Se"].value == pytest.approx(15 / 20 - 0.03125)
    stated = dx.accuracy(opened, 3, measures="Se", method="calibrated", level=0.95)
    assert (stated["Se"].value, stated.method, stated.level, stated.notes[0]) == (0.75, "calibrated", 0.95, note)
    assert [opened.replace(threshold=t).chosen for t in (3, 2)] == [study.chosen, None]


@pytest.mark.parametrize(("version", "reading"), [(1, "parameters"), (3, "parameters"), (4, "each")])
def test_an_assay_without_acts_on_means_what_it_did_in_its_version(tmp_path, version, reading):
    (tmp_path / "s.toml").write_text(study_file.dumps(dx.examples.fpg).replace("version = 4", f"version = {version}"))
    study = dx.load_study(tmp_path / "s.toml")
    assert (study.acts_on(), study.acts_on("published")) == (reading, "parameters")


def test_saving_does_not_settle_a_direction_that_nobody_named(tmp_path):
    dx.save_study(dx.Study(dx.Normal(10, 2, 50), dx.Normal(14, 1.5, 80)), tmp_path / "s.toml")
    with pytest.raises(ValueError, match="No direction was named"):
        dx.accuracy(dx.load_study(tmp_path / "s.toml"), 12)
