"""How often a comparison's 95 % intervals hold the truth, with real pairs of results as the population.

    python benchmarks/compare_coverage.py [--studies 2000] [--sizes 50,100] [--data ../shared/data]

Studies are drawn with replacement from NHANES (fasting glucose and HbA1c) and from Wieand's pancreatic markers.
The prevalence is 0.2, from outside. With --assay each study also draws an offset for each assay.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dxunc as dx
from dxunc.comparison.joint_errors import Relation
from dxunc.comparison.on_grid import Contrasts
from dxunc.comparison.pairs import independent_cells
from dxunc.model.measures import Measures
from dxunc.results.request import make_request

PREVALENCE = 0.2
POPULATIONS = {
    "nhanes_fpg_all_ages.csv": (["fpg_mg_dl", "hba1c_pct"], "diabetes", [(100, 5.7), (110, 6.0), (126, 6.5)]),
    "wieand_pancreas.csv": (["ca199", "ca125"], "status", [(20, 15), (37, 35), (100, 65)]),
}


def counted_coverage(
    truth: dx.Comparison, sizes: list[int], studies: int, rng: np.random.Generator, measures: Measures = None
) -> dict[str, float]:
    """Without an assay a study is its two tables of pairs, so all studies go through the kernel as one grid."""
    assert truth.pairs is not None
    drawn = [rng.multinomial(n, own / own.sum(), studies) for n, own in zip(sizes, truth.pairs, strict=True)]
    request = make_request("accuracy", dx.from_counts(tp=1, fp=1, fn=1, tn=1, prevalence=PREVALENCE), {}, measures)
    at, relation = [{"threshold": np.ones(studies)}] * 2, Relation(("calibrated",) * 2, False, True, True, False)
    found = Contrasts([request] * 2, at, independent_cells(np.stack(drawn, axis=1, dtype=float)), relation).fields
    coverage = {}
    for measure, lower, upper in zip(request.selection.measures, found.lower, found.upper, strict=True):
        value = truth[measure.name].value
        coverage[measure.name] = float(np.mean((lower <= value) & (value <= upper)))
    return coverage


def drawn_coverage(
    people: pd.DataFrame,
    sizes: list[int],
    studies: int,
    rng: np.random.Generator,
    offsets: tuple[float, float] = (0, 0),
    **options: object,
) -> dict[str, float]:
    """Whole studies, one by one. The people's columns are the two tests and the label."""
    arguments = list(people.columns[:2]), people.columns[2], 1
    truth = dx.compare(people, *arguments, **options)
    groups = [np.flatnonzero(people.iloc[:, 2] == label) for label in (1, 0)]
    held = dict.fromkeys(truth, 0.0)
    for _ in range(studies):
        rows = np.concatenate([rng.choice(group, n) for group, n in zip(groups, sizes, strict=True)])
        found = dx.compare(people.iloc[rows] + np.append(rng.normal(0, offsets), 0), *arguments, **options)
        for name, own in found.items():
            held[name] += float(own.lower <= truth[name].value <= own.upper) / studies
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--sizes", default="50,100")
    parser.add_argument("--assay", action="store_true")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    plan = [int(own) for own in arguments.sizes.split(",")], arguments.studies, np.random.default_rng(0)
    warnings.simplefilter("ignore", dx.DxuncWarning)
    rows = {}
    for file, (columns, label, thresholds) in POPULATIONS.items():
        people = pd.read_csv(arguments.data / "studies" / file)[[*columns, label]].dropna()
        print(f"{' and '.join(columns)}: the difference in AUC, {100 * drawn_coverage(people, *plan)['AUC']:.1f} %")
        for pair in thresholds:
            truth = dx.compare(people, columns, label, 1, thresholds=pair, prevalence=PREVALENCE)
            discordant = plan[0] * truth.pairs[:, 1:3].sum(axis=1) / truth.pairs.sum(axis=1)
            name = "{:g}, {:g} ({:.1f} + {:.1f} discordant)".format(*pair, *discordant)
            rows[name] = counted_coverage(truth, *plan)
            if arguments.assay and label == "diabetes":
                # Jittered, so that a small offset does not move a whole tie across the threshold.
                smooth = people + plan[2].uniform(-0.5, 0.5, people.shape) * [1, 0.1, 0]
                options = {"thresholds": pair, "assays": [dx.Assay(1.6), dx.Assay(0.08)], "prevalence": PREVALENCE}
                rows["{:g}, {:g} with offsets".format(*pair)] = drawn_coverage(smooth, *plan, (1.6, 0.08), **options)
    table = 100 * pd.DataFrame(rows).T.drop(columns="AUC", errors="ignore")
    print(table.round(1).to_string(), f"Median {np.median(table):.1f} %", sep="\n")


if __name__ == "__main__":
    main()
