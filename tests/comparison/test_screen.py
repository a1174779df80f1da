"""dx.screen and its command, against scikit-learn and SciPy."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score, roc_curve

import dxunc as dx
from dxunc.comparison import markers
from dxunc.plot import style


@pytest.fixture
def frame():
    """Simulated markers with ties and gaps. The last two are lower in disease."""
    rng = np.random.default_rng(0)
    status = rng.permutation(np.arange(120) < 50)
    values = np.round(10 + rng.normal(size=(120, 8)) + np.outer(status, [2, 0, 1, 0.5, 0, 1.5, -1.2, -3]), 1)
    values[rng.random(values.shape) < 0.08] = np.nan
    return pd.DataFrame(values).add_prefix("m").assign(status=np.where(status, "case", "control"))


def screened(data, measure="AUC", **options):
    ranking = dx.screen(data, label="status", diseased="case", **options).to_frame()
    return ranking[ranking["measure"] == measure].set_index("marker")


def test_each_marker_matches_the_peers_on_its_own_rows(frame, monkeypatch):
    monkeypatch.setattr(markers, "_BLOCK", 400)  # three markers at a time
    areas, sensitivities = (
        screened(frame, direction="higher"),
        screened(frame, "Se", specificity=0.8, direction="higher"),
    )
    assert areas["value"].is_monotonic_decreasing
    assert len(areas) == 8
    for name, row in areas.iterrows():
        complete = frame.dropna(subset=name)
        ill = complete["status"] == "case"
        assert row["value"] == pytest.approx(roc_auc_score(ill, complete[name]))
        assert row["p_value"] == pytest.approx(
            stats.mannwhitneyu(complete[name][ill], complete[name][~ill], False).pvalue
        )
        assert (row["n"], row["n_diseased"]) == (len(complete), ill.sum())
        assert row["direction"] == ("lower" if row["value"] < 0.5 else "higher")
        false, true, _ = roc_curve(ill, complete[name], drop_intermediate=False)
        assert sensitivities.loc[name, "value"] == pytest.approx(true[false <= 0.2 + 1e-12].max())


def test_adjusted_p_values(frame):
    holm, bh = screened(frame).sort_values("p_value"), screened(frame, adjust="bh")
    steps = [max(min(1, (8 - j) * p) for j, p in enumerate(holm["p_value"][: i + 1])) for i in range(8)]
    assert holm["p_adjusted"].to_numpy() == pytest.approx(steps)
    assert bh["p_adjusted"].to_numpy() == pytest.approx(stats.false_discovery_control(bh["p_value"]))


def test_each_marker_has_its_own_direction_unless_one_is_named(frame):
    plain, auto, lower = (screened(frame, direction=way) for way in ("higher", None, "lower"))
    assert "'m6', 'm7'" in " ".join(dx.screen(frame, label="status", diseased="case", direction="higher").notes)
    assert auto["value"].to_dict() == pytest.approx(np.maximum(plain["value"], 1 - plain["value"]).to_dict())
    assert lower["value"].to_dict() == pytest.approx((1 - plain["value"]).to_dict())
    assert auto["direction"].to_dict() == auto["positive"].to_dict() == plain["direction"].to_dict()
    row = screened(frame, "Se", direction="auto").loc["m7"]
    assert np.mean(frame.query("status == 'case'")["m7"].dropna() <= row["threshold"]) == pytest.approx(row["value"])


def test_columns_that_are_left_out_are_named(frame):
    ill = frame["status"] == "case"
    frame = frame.assign(site="A", batch=1.0, blank=np.nan, stage=frame["m0"].where(ill), patient_id=range(120))
    screening = dx.screen(frame, label="status", diseased="case")
    assert screening.left_out == {
        "site": "text",
        "batch": "constant",
        "blank": "empty",
        "stage": "no result in one group",
    }
    assert all(repr(name) in str(screening) for name in (*screening.left_out, "patient_id"))
    with pytest.raises(ValueError, match="'site' holds cells that are not numbers"):
        dx.screen(frame, ["m0", "site"], "status", "case")
    with pytest.raises(ValueError, match=r"no marker to screen.*'batch'"):
        dx.screen(frame, "batch", "status", "case")


@pytest.mark.parametrize("before", [0, 30])
def test_a_spoilt_marker_is_left_out_with_the_reason(frame, before):
    frame = pd.concat([*(frame["m1"].rename(f"copy{i}") for i in range(before)), frame], axis=1)
    spoilt = {
        "missing code.*m0=-999": frame["m0"].mask(frame.index == 3, -999),
        "unreadable.*haemolysed": [*frame["m1"][:-1], "haemolysed"],
        "mark": [*frame["m1"][:-1], "*7.5"],
        "dropped.*mostly in one group": frame["m1"].where((frame["status"] == "case") | (frame.index % 3 == 0)),
    }
    for reason, column in spoilt.items():
        with pytest.warns(dx.DxuncWarning, match=f"'m0' was left out .{reason}"):
            assert len(screened(frame.assign(m0=column))) == 7 + before
    coded = frame.assign(m0=spoilt["missing code.*m0=-999"])
    assert [len(screened(coded, **way)) for way in ({"missing": "m0=-999"}, {"accept": "missing_code"})] == [
        8 + before
    ] * 2
    with pytest.raises(ValueError, match="m0=-999"):
        screened(coded, values="m0")


def test_missing_codes_say_what_they_took(shared):
    table = pd.read_csv(shared("studies/pima.csv"))
    with pytest.warns(dx.DxuncWarning, match="was left out") as said:
        first = dx.screen(table, label="diabetes", diseased="pos")
    assert list(first.left_out) == ["glucose", "pressure", "triceps", "insulin", "mass"]
    ways = [dx.Doubt.of(warning.message).ways[0].changes["missing"] for warning in said]
    sizes = dx.screen(table, label="diabetes", diseased="pos", missing=ways).to_frame().set_index("marker")["n"]
    assert (sizes["pregnant"].max(), sizes["insulin"].max()) == (768, 394)
    assert "111 of 'pregnant'" in " ".join(dx.screen(table, label="diabetes", diseased="pos", missing=0).notes)


def test_labels_that_one_marker_decided_stop_the_screen(frame):
    frame = pd.concat([frame] * 2, ignore_index=True)
    with pytest.raises(ValueError, match=r"label is missing.*'m0'"):
        screened(frame.assign(status=frame["status"].mask((frame["m0"] < 10.5) & (frame.index % 5 > 0))))


def test_a_file_a_frame_and_other_types_agree(frame):
    frame.loc[:4, "status"] = None
    expected = screened(frame)
    table = dx.read_table(io.StringIO(frame.to_csv(index=False, sep=";", decimal=",")))
    for data in (table, frame.convert_dtypes(), frame.astype(object).set_axis([7] * 120)):
        pd.testing.assert_frame_equal(screened(data), expected)
    assert len(table) == 120


def test_censored_results_are_ranked(frame):
    limited = frame.assign(m0=frame["m0"].astype(object).mask(frame["m0"] < 9.5, "<9.5"))
    floored = frame.assign(m0=frame["m0"].mask(frame["m0"] < 9.5, 9.4))
    pd.testing.assert_frame_equal(screened(limited), screened(floored))


def test_the_forest_has_the_best_on_either_side(frame):
    screening = dx.screen(frame.rename(columns={"m0": "$a$"}), label="status", diseased="case")
    ax = dx.plot.forest(screening, 3, ax=style.detached())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["m7", "$a$", "m5"]
    drawn = np.array(ax.collections[-1].get_segments())[:, :, 0]
    assert drawn == pytest.approx(screened(frame).loc[["m7", "m0", "m5"], ["lower", "upper"]].to_numpy())


def test_the_command(frame, cli, tmp_path):
    frame.to_csv(data := tmp_path / "markers.csv", index=False)
    common = "screen --label status --diseased case --data", data
    code, out, _ = cli(*common, "--format json --plot", tmp_path / "best.svg")
    assert (code, (tmp_path / "best.svg").exists()) == (0, True)
    assert [row["value"] for row in json.loads(out)[:8]] == pytest.approx(list(screened(frame)["value"]))
    assert "adjusted for 2 markers" in cli(*common, "--values m1,m2")[1]
    for flags, words in (
        ("--specificity 90", "fraction"),
        ("--values m9", "Unknown column"),
        ("--top 0", "at least 1"),
    ):
        code, out, err = cli(*common, flags)
        assert (code, out, words in err) == (2, "", True)


def test_repeated_rows_of_a_patient_count_once(frame):
    thrice = pd.concat([frame.assign(patient_id=frame.index)] * 3)
    with pytest.raises(ValueError, match='cluster="patient_id"'):
        screened(thrice)
    for measure in ("AUC", "Se"):
        once, clustered = screened(frame, measure), screened(thrice, measure, cluster="patient_id")
        assert clustered["value"].to_dict() == pytest.approx(once["value"].to_dict())
        assert clustered["u_sampling"].to_dict() == pytest.approx(once["u_sampling"].to_dict(), rel=0.25)
    clustered = screened(thrice, cluster="patient_id")
    assert clustered["u_sampling"].to_dict() == pytest.approx(screened(frame)["u_sampling"].to_dict(), rel=0.005)
    complete = frame.dropna(subset="m3")
    ranks = [complete["m3"].rank()[complete["status"] == label] for label in ("case", "control")]
    t = stats.t.isf(clustered.loc["m3", "p_value"] / 2, clustered.loc["m3", "dof"])
    assert t == pytest.approx(abs(stats.ttest_ind(*ranks, equal_var=False).statistic), rel=0.01)


def test_weights_and_a_dataset(frame):
    weight = np.random.default_rng(0).integers(0, 4, len(frame))
    screening = dx.screen(frame.assign(w=weight), value=["m0", "m2"], label="status", diseased="case", weights="w")
    complete = frame.assign(w=weight).dropna(subset="m2")
    area = roc_auc_score(complete["status"] == "case", complete["m2"], sample_weight=complete["w"])
    assert screening.to_xarray()["value"].sel(measure="AUC", marker="m2") == pytest.approx(area)
    assert screening.to_frame()["n"].iloc[1] == np.count_nonzero(complete["w"])
    with pytest.raises(ValueError, match="holds cut-offs"):
        screened(frame, verified_by=0.5)


def test_the_command_imports_no_jax(frame, tmp_path):
    frame.to_csv(data := tmp_path / "markers.csv", index=False)
    words = ["screen", "--label", "status", "--diseased", "case", "--specificity", "95%", "--data", str(data)]
    code = f"import sys; from dxunc.cli.main import main; sys.exit(main({words}) or 'jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0


def test_a_few_true_zeros_cost_no_marker():
    assert len(dx.screen(load_breast_cancer(as_frame=True).frame, label="target", diseased=0)) == 30
