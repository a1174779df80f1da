"""The drawn data against the engine, and labels that stay text."""

import io
import itertools
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dxunc as dx
from dxunc.model.axes import STUDY_AXES
from dxunc.model.measures import PUBLISHED
from dxunc.plot import labels, style
from dxunc.plot.style import detached
from dxunc.results.fields import DERIVED, FIELDS
from dxunc.results.request import make_request

ogtt, fpg = dx.examples.ogtt, dx.examples.fpg
PARTS = ("combined", "sampling", "measurement")
DRAWN = {
    "uncertainty": {part: f"u_{part}" for part in PARTS},
    "relative": {part: f"relative_{part}" for part in PARTS},
    "interval": {"estimate": "value", "_lower": "lower", "_upper": "upper"},
}
CURVES = [
    *itertools.product((m.name for m in PUBLISHED), ("threshold", "u_m", "n")),
    *(("posterior", vs) for vs in ("x", "b0", "b1", "n")),
]


def lines(ax):
    return {line.get_label(): line for line in ax.get_lines()}


def test_there_are_111_published_plots():
    assert len(CURVES) * len(DRAWN) == 111


@pytest.mark.parametrize(("measure", "vs"), CURVES)
@pytest.mark.slow
def test_published_plots_draw_the_engines_numbers(measure, vs):
    study, verb = (fpg, dx.posterior) if measure == "posterior" else (ogtt, dx.accuracy)
    for kind, fields in DRAWN.items():
        ax = detached()
        assert dx.plot.curve(study, measure, vs, kind, ax=ax, method="published") is ax
        for label, field in fields.items():
            x, y = lines(ax)[label].get_data()
            assert_allclose(y, getattr(verb(study, method="published", **{vs: x})[measure], field), rtol=1e-11)
        main = ax.get_lines()[0].get_ydata()
        assert np.mean((main >= ax.get_ylim()[0]) & (main <= ax.get_ylim()[1])) > 0.9


def test_default_ranges_are_tr28s():
    ranges = {
        (axis, span): dx.plot.default_range(ogtt.replace(assay=None), axis, span)
        for axis in ("threshold", "u_m", "n")
        for span in ("partial", "full")
    }
    assert_allclose(list(ranges.values()), [(1.115, 2.5), (-0.01, 4), (0, 0.15), (0, 0.5), (30, 5000), (30, 10_000)])


@pytest.mark.parametrize("study", [fpg, dx.Study(dx.Normal(50, 1, 2), dx.Normal(0, 1, 3), threshold=25)])
def test_every_axis_has_a_valid_range(study):
    for axis, span in itertools.product(("threshold", *STUDY_AXES), ("partial", "full")):
        low, high = dx.plot.default_range(study, axis, span)
        assert low < high
        of_controls = {"u_m": 0.1} if axis == "n_qc" else {}
        make_request("accuracy", study, {axis: [low, high], **of_controls}, method="published")


def test_an_own_measure_against_any_axis():
    def errors(p):
        return p.fp + p.fn

    ax = dx.plot.interval(fpg, errors, "nondiseased_sd", nondiseased_sd=[8, 12], method="calibrated")
    assert_allclose(lines(ax)["estimate"].get_ydata(), 1 - dx.accuracy(fpg, nondiseased_sd=[8, 12])["ODA"].value)
    plt.close(ax.figure)


@pytest.mark.extreme
def test_singular_points_are_left_out_and_ratios_get_a_log_axis():
    y = lines(dx.plot.uncertainty(fpg, "NPV", span=(-50, 150), ax=detached()))["combined"].get_ydata()
    assert np.isnan(y[:75]).all()
    assert np.isfinite(y[100:]).all()
    assert dx.plot.interval(ogtt, "LR+", span="full", ax=detached()).get_yscale() == "log"
    assert dx.plot.interval(ogtt, "Se", span="full", ax=detached()).get_yscale() == "linear"


@pytest.mark.slow
def test_bars_budget_roc_and_map():
    result = dx.accuracy(ogtt)
    heights = [bar.get_height() for bar in dx.plot.relative_bars(ogtt, ax=detached()).containers[0]]
    assert_allclose(heights, [estimate.relative_combined for estimate in result.values()])
    widths = [bar.get_width() for bar in dx.plot.budget(ogtt, "PPV", ax=detached()).patches]
    assert_allclose(np.hypot.reduce(widths), result["PPV"].u_combined)
    ax = dx.plot.roc(ogtt, [1.5, 2.26], ax=detached())
    fpr, se = lines(ax)["model"].get_data()
    assert_allclose(-np.trapezoid(se, fpr), stats.norm.cdf(2.99 / 1.25), atol=1e-4)
    assert_allclose(ax.collections[1].get_segments()[1][:, 1], [result["Se"].lower, result["Se"].upper])
    axes = {"n": [100, 500, 900], "u_m": [0, 0.1]}
    mesh = dx.plot.heatmap(ogtt, "PPV", "u_m", "n", "lower", ax=detached(), **axes).collections[0]
    assert_allclose(mesh.get_array(), dx.accuracy(ogtt, **axes)["PPV"].lower)


def test_densities_over_histograms_and_qq():
    values = np.random.default_rng(0).lognormal(np.repeat([4.0, 3.0], 2000), 0.3)
    study = dx.fit(values, np.repeat([1, 0], 2000), 1, transform="log")
    ax = dx.plot.densities(study, 35, span="full", ax=detached())
    x, y = ax.get_lines()[0].get_data()
    assert_allclose(y, stats.lognorm(study.diseased.sd, scale=np.exp(study.diseased.mean)).pdf(x))
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.002)
    assert lines(ax)["threshold 35"].get_xdata()[0] == 35
    assert_allclose(*dx.plot.qq(study, ax=detached()).get_lines()[0].get_data(), rtol=0.2)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_names_stay_text_in_every_file_type(tmp_path, suffix, start):
    study = ogtt.replace(measurand="<b>$x_{ $\x01--", unit="$\\frac")
    ax = dx.plot.uncertainty(study, dx.Measure(lambda p: p.se, "$a_{$"), ax=detached())
    dx.plot.save(ax, tmp_path / f"a.{suffix}")
    assert "<b>$x_{ $ -- ($\\frac)" in ax.get_xlabel()
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    if suffix == "svg":
        ElementTree.parse(tmp_path / "a.svg")


@pytest.mark.parametrize(
    "flags",
    [
        "--measure DOR --vs threshold --kind uncertainty",
        "--kind interval --vs x --span -1:4 --log no",
        "--kind heatmap --measure PPV --vs diseased_share --by n",
        "--kind roc --threshold 1,2,3",
        "--kind bars --measure Se,Sp",
        "--kind budget --measure posterior",
        "--kind densities",
        "--kind contour --measure Sp --limit 95% --span -5%:5%",
        "--kind decision --prior 10%",
        pytest.param("--measure Se --method montecarlo --draws 4000", marks=pytest.mark.slow),
    ],
)
def test_the_command(cli, tmp_path, flags):
    assert cli("plot --example ogtt", flags, "-o", tmp_path / "a.png")[0] == 0
    assert plt.imread(tmp_path / "a.png").std() > 0.05


@pytest.mark.parametrize(("unit", "grows"), [("mg/dL", False), ("a very long unit " * 8, True)])
def test_a_picture_for_the_screen_cuts_off_no_label(unit, grows):
    ax = dx.plot.uncertainty(fpg.replace(unit=unit), "PPV", "n", ax=style.fixed((5, 4)))
    assert (plt.imread(io.BytesIO(style.for_screen(ax))).shape[0] > 440) == grows


@pytest.mark.extreme
def test_only_the_doubtful_part_is_hatched():
    ax = dx.plot.posterior(fpg, span=(20, 150), x=126, method="published", ax=detached())
    hatched = {patch.get_label(): (patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches}
    x, y = lines(ax)["estimate"].get_data()
    assert x[(y > 0.5) & (x < 100)].max() < hatched["the posterior turns back"][1] <= x[y.argmin()]
    assert hatched["far from both groups"][0] == 20
    assert lines(ax)["result 126"].get_xdata()[0] == 126
    assert not dx.plot.posterior(fpg, span=(100, 150), ax=detached()).patches


def test_a_default_range_is_no_fault_of_the_user():
    assert dx.plot.posterior(fpg, span="full", ax=detached()).patches
    with pytest.warns(dx.DxuncWarning, match="turns back"):
        dx.plot.posterior(fpg, span=(70, 150), ax=detached())


def test_fields_are_named_in_words():
    assert set(labels.FIELDS) == {*FIELDS, *DERIVED, "width"} - {"clipped"}
    ax = dx.plot.heatmap(ogtt, "PPV", "u_m", "n", ax=detached(), n=[100, 500, 900], u_m=[0, 0.1])
    assert ax.get_title().startswith("Positive predictive value: combined uncertainty")
