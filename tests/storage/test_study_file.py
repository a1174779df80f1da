"""The study file, and writing whole or not at all."""

from pathlib import Path

import pytest

import dxunc as dx
from dxunc.storage import output, study_file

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
        ("version = 1", "version = 99", "Upgrade dxunc"),
        ("version = 1", 'version = "1"', "without quotes"),
        ("version = 1", "", "version is missing"),
        ("sd = 17.7", "SD = 17.7", r"\[diseased\] 'SD'. Did you mean 'sd'"),
        ("sd = 17.7", "", r"\[diseased\] has no sd"),
        ("sd = 17.7", "sd = -1", r"\[diseased\] sd must be above 0"),
        ("sd = 17.7", "sd = 17,7", "line 10.*decimal point"),
        ("[assay]", "[asay]", "Did you mean 'assay'"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(study_file.dumps(dx.examples.fpg).replace(old, new))
    with pytest.raises(ValueError, match=message):
        dx.load_study(tmp_path / "s.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="disk is full"), output.whole_file(tmp_path / "a") as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
