"""The commands fit and example."""

from argparse import Namespace
from pathlib import Path

import dxunc as dx
from dxunc.catalogue.of_accuracy import DATA
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console
from dxunc.storage import output
from dxunc.text.table import printable


def register(commands: options.Commands) -> None:
    fit = options.command(
        commands,
        "fit",
        _fit,
        "make a study of raw data, counted or with fitted families; check it, and save it",
        f"fit {DATA} --family auto -o study.toml",
        "fit --example fpg -o study.toml",
    )
    fit.add_argument(
        "--threshold", metavar="X", help="a number or a rule: count Se and Sp there, and save it with the study"
    )
    fit.add_argument(
        "-o", "--output", metavar="STUDY.toml", help="save the study; with --subgroups, one numbered file for each"
    )
    fit.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the densities over histograms, and the Q-Q plot (if empirical, the ROC curve)",
    )
    options.add_format(fit)
    options.add_subgroups(fit)
    options.add_study(fit)

    summary = "write a file of 1,000 simulated patients to practise on"
    example = options.command(commands, "example", _example, summary, "example -o patients.csv")
    example.add_argument("-o", "--output", required=True, metavar="FILE.csv", help="a file that does not exist yet")


def _fit(arguments: Namespace, console: Console) -> None:
    from dxunc.cli.study_flags import build_several

    studies = build_several(arguments, console)
    if isinstance(studies, dx.Study):
        _check_and_save(studies, arguments, console)
        return
    if console.format != "table":
        raise ValueError(f"--format {console.format} holds one table. Choose one subgroup with --where.")
    for number, (label, study) in enumerate(studies.items(), start=1):
        paths = options.given(arguments, "output", "plot")
        numbered = {name: str(Path(path).with_stem(f"{Path(path).stem}-{number}")) for name, path in paths.items()}
        print(printable(f"{arguments.subgroups}: {label}"))
        _check_and_save(study, Namespace(**vars(arguments) | numbered), console)
        print()


def _check_and_save(study: "dx.Study", arguments: Namespace, console: Console) -> None:
    from dxunc import doubts
    from dxunc.cli.study_flags import with_chosen_threshold
    from dxunc.results import describe

    if flag_values.is_rule(arguments.threshold):
        study = with_chosen_threshold(study, arguments)
    elif arguments.threshold is not None:
        study = study.replace(threshold=flag_values.values("--threshold", arguments.threshold))
    has_data = bool(study.results)
    if arguments.output is not None:
        output.file_type(arguments.output, (".toml",))
    elif not has_data:
        raise ValueError("There is nothing to fit. Give --data, or -o to save this study as a file.")
    if arguments.plot is not None:
        from matplotlib.figure import Figure

        from dxunc.plot.by_kind import plotted

        figure = Figure(figsize=(11, 4.4), layout="constrained")
        dx.plot.densities(study, ax=figure.add_subplot(121))
        getattr(dx.plot, plotted(study).check)(study, ax=figure.add_subplot(122))
        dx.plot.save(figure, arguments.plot)
    if arguments.output is not None:
        dx.save_study(study, arguments.output)
        console.note([f"Wrote {arguments.output}. {'. '.join(describe.study_lines(study))}."])
    doubts.announce(doubts.of_study(study))
    shown = dx.tables.of_results(study, arguments.digits)
    if has_data and study.threshold is not None:
        shown.append(dx.tables.counted(study, digits=arguments.digits))
    for show, table in zip((console.show, console.show_also), shown, strict=False):
        show(table)


def _example(arguments: Namespace, console: Console) -> None:
    output.file_type(arguments.output, (".csv",))
    text = dx.examples.simulated_patients().to_csv(index=False, lineterminator="\n")
    path = Path(arguments.output)
    if path.exists() and path.read_bytes() != text.encode():
        raise ValueError(f"{path} exists, and may hold real patients. It was left as it is. Choose another name.")
    output.write_text(path, text)
    console.note([f"Wrote {path}: 1,000 simulated patients."])
