"""`dx.report`: one self-contained HTML page."""

import base64
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from html import escape
from importlib import resources
from typing import Any

from dxunc import plot, tables
from dxunc._version import __version__
from dxunc.analyses import describe, doubts
from dxunc.analyses.request import make_request
from dxunc.analyses.result import Result
from dxunc.analyses.verbs import announce, compute
from dxunc.files import output, study_file
from dxunc.fitting import diagnostics
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reporting import wording
from dxunc.text.table import Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _figure(draw: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    ax = draw(*arguments, ax=style.detached((6.0, 4.0)), **options)
    source = data_uri("image/svg+xml", style.render(ax, ".svg"))
    return f'<figure><img alt="{escape(" ".join(ax.get_title().split()))}" src="{source}"></figure>'


def _plots(*figures: str) -> str:
    return f'<div class="plots">{"".join(figures)}</div>'


def _list(items: Iterable[str], kind: str = "") -> str:
    return f'<ul class="{kind}">{"".join(f"<li>{escape(item)}</li>" for item in items)}</ul>'


def _table(table: Table, title: str | None = None) -> str:
    return replace(table, title=title or table.title, caption=()).to_html(notes=False)


def _results(result: Result, digits: int | None) -> str:
    relative = tables.calculator(result, "relative", digits)
    return _table(result.table(digits)) + _table(relative, "Relative standard uncertainty")


def _reproduce(study: Study, accuracy: Result, posterior: Result, digits: int | None, given: Measures) -> str:
    request = accuracy.request
    words = ["dxunc", "report", "study.toml", "--method", request.method, "--level", repr(request.level)]
    if (x := posterior.request.grid.fixed["x"]) != study.threshold:
        words.append(f"--x={x!r}")
    if request.simulation is not None:
        words += ["--draws", str(request.simulation.draws), "--seed", str(request.simulation.seed)]
    words += [] if digits is None else ["--digits", str(digits)]
    words += [] if given is None else ["--measure", ",".join(request.names)]
    text = study_file.dumps(study)
    link = (
        f'<a class="screen" download="study.toml" href="{data_uri("application/toml", text.encode())}">Download it.</a>'
    )
    return (
        f"<p>Save this as study.toml. It holds the study's numbers and no raw data. {link}</p><pre>{escape(text)}</pre>"
        f"<pre>{escape(shlex.join([*words, '-o', 'report.html']))}</pre>"
    )


def report(
    study: Study,
    path: output.PathLike | None = None,
    *,
    threshold: float | None = None,
    x: float | None = None,
    measures: Measures = None,
    digits: int | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
) -> str:
    """Return the page, and write it to `path` if one is given. `x` and `threshold` default to each other."""
    if path is not None:
        output.file_type(path, (".html", ".htm"))
    if threshold is None and getattr(study, "threshold", None) is None:
        threshold = x
    options: dict[str, Any] = {"level": level, "method": method, "seed": seed}
    accuracy = announce(
        compute(make_request("accuracy", study, {"threshold": threshold}, measures, draws=draws, **options))
    )
    study = study if threshold is None else study.replace(threshold=threshold)
    posterior = announce(compute(make_request("posterior", study, {"x": x}, draws=draws, **options)))
    warnings = [*accuracy.warnings, *posterior.warnings]
    notes = [*doubts.notes(accuracy.request.grid, method, {**accuracy, **posterior})]
    reading = [] if study.assay is None else [wording.READINGS[study.assay.acts_on]]
    assumptions = [*wording.ASSUMPTIONS, *reading, *[wording.SAMPLED_PREVALENCE] * (study.prevalence is None)]
    chosen = accuracy.request.selection.measures
    lead = next((measure for measure in chosen if measure.name == "PPV"), chosen[0])
    names = "; ".join(f"{measure.name}: {measure.label}" for measure in chosen)
    sections = {
        "Accuracy": f'<p class="small">{escape(names)}. {wording.SYMBOLS}</p>'
        + _results(accuracy, digits)
        + _plots(
            _figure(plot.densities, study),
            _figure(plot.roc, study, **options),
            _figure(plot.interval, study, lead, **options),
            _figure(plot.relative_bars, study, chosen, **options),
        ),
        "Posterior probability": _results(posterior, digits)
        + _plots(
            *(
                _figure(plot.curve, study, "posterior", "x", kind, x=x, **options)
                for kind in ("interval", "uncertainty")
            )
        ),
        "Which input dominates": _table(tables.dominant(accuracy))
        + _table(tables.dominant(posterior), "The input that dominates the posterior")
        + _plots(
            _figure(plot.budget, study, lead, **options), _figure(plot.budget, study, "posterior", x=x, **options)
        ),
    }
    if study.fit is not None:
        fitted, counted = study.fit.table(digits), tables.counted(study, level=level, digits=digits)
        warnings += diagnostics.disagreements(diagnostics.counts(study, level=level))
        notes += [*fitted.notes, *counted.notes]
        sections["Checks of the fit"] = fitted.to_html(notes=False) + _table(counted) + _plots(_figure(plot.qq, study))
    said = list(dict.fromkeys(warnings + notes))
    sections = {
        "Inputs": _list([*describe.study_lines(study), f"Results are {describe.rule(study, study.threshold)}"]),
        "Warnings and notes": _list(said, "warnings") if said else "<p>None.</p>",
        **sections,
        "Method and assumptions": f"<p>{accuracy.request.method_text()}. {escape(wording.METHODS[method])}</p>"
        + _list(assumptions),
        "To reproduce this report": _reproduce(study, accuracy, posterior, digits, measures),
    }
    title = escape("Diagnostic uncertainty" + f": {study.measurand}" * bool(study.measurand))
    css = resources.files("dxunc.reporting").joinpath("style.css").read_text()
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{css}</style></head>\n"
        f'<body><h1>{title}</h1><p class="small">Made by dxunc {__version__}. {wording.DISCLAIMER}</p>\n'
        + "\n".join(f"<section><h2>{heading}</h2>{content}</section>" for heading, content in sections.items())
        + "\n</body></html>\n"
    )
    if path is not None:
        output.write_text(path, page)
    return page
