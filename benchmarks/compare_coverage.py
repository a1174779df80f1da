"""How often a comparison's 95 % intervals hold the truth, with real pairs of results as the population.

    python benchmarks/compare_coverage.py [--studies 2000] [--sizes 50,100] [--assay | --design] [--data ../shared/data]

Studies are drawn with replacement from NHANES (fasting glucose and HbA1c) and from Wieand's pancreatic markers.
The prevalence is 0.2, from outside. With --assay each study also draws a calibration error for each assay, and each
result its own error; and a further row has one test under another assay. With --design, whole men are drawn from the
CARET sera, and weighted or partly verified rows from NHANES, and the prevalence is each study's own.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dxunc as dx
from dxunc.comparison.paired_tables import paired_limits
from dxunc.model.measures import Measures, select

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
    drawn = [rng.multinomial(n, cells / cells.sum(), studies) for n, cells in zip(sizes, truth.pairs, strict=True)]
    fields = paired_limits(measures, np.stack(drawn, axis=1), PREVALENCE)
    coverage = {}
    for measure, lower, upper in zip(select("accuracy", measures), fields.lower, fields.upper, strict=True):
        value = truth[measure.name].value
        coverage[measure.name] = float(np.mean((lower <= value) & (value <= upper)))
    return coverage


def drawn_coverage(
    people: pd.DataFrame,
    sizes: list[int],
    studies: int,
    rng: np.random.Generator,
    offsets: tuple[float, float] = (0, 0),
    scatter: tuple[float, float] = (0, 0),
    **options: object,
) -> dict[str, float]:
    """Whole studies, one by one. The people's columns are the two tests and the label."""
    arguments = list(people.columns[:2]), people.columns[2], 1

    def measured(rows: pd.DataFrame) -> pd.DataFrame:
        return rows + rng.normal(0, (*scatter, 0), rows.shape)

    truth = dx.compare(measured(pd.concat([people] * 40)) if any(scatter) else people, *arguments, **options)
    groups = [np.flatnonzero(people.iloc[:, 2] == label) for label in (1, 0)]
    held = dict.fromkeys(truth, 0.0)
    for _ in range(studies):
        rows = np.concatenate([rng.choice(group, n) for group, n in zip(groups, sizes, strict=True)])
        comparison = dx.compare(
            measured(people.iloc[rows]) + np.append(rng.normal(0, offsets), 0), *arguments, **options
        )
        for name, difference in comparison.items():
            held[name] += float(difference.lower <= truth[name].value <= difference.upper) / studies
    return held


def design_coverage(
    people: pd.DataFrame, units: int, studies: int, rng: np.random.Generator, **options: object
) -> dict[str, float]:
    """Studies of so many whole `id`s, or of so many rows if there are no clusters."""
    truth = dx.compare(people, diseased=1, **options)
    members = list(people.groupby("id").indices.values()) if "cluster" in options else np.arange(len(people))[:, None]
    held = dict.fromkeys(truth, 0.0)
    for _ in range(studies):
        drawn = [members[index] for index in rng.integers(len(members), size=units)]
        study = people.iloc[np.concatenate(drawn)].assign(id=np.repeat(np.arange(units), list(map(len, drawn))))
        for name, difference in dx.compare(study, diseased=1, **options).items():
            held[name] += float(difference.lower <= truth[name].value <= difference.upper) / studies
    return held


def verified_coverage(people: pd.DataFrame, size: int, chance: float, studies: int, rng: np.random.Generator) -> dict:
    """All who are positive by either test are verified, and the others with a small chance."""
    people = people.assign(a=1 * (people["fpg"] >= 110), b=1 * (people["hba1c"] >= 6))[["a", "b", "diabetes"]]
    truth = dx.compare(people, ["a", "b"], "diabetes", 1)
    held = dict.fromkeys(truth, 0.0)
    for _ in range(studies):
        study = people.iloc[rng.integers(len(people), size=size)]
        study = study.assign(diabetes=study["diabetes"].where((study.a + study.b > 0) | (rng.random(size) < chance)))
        for name, difference in dx.compare(study, ["a", "b"], "diabetes", 1, verified_by=["a", "b"]).items():
            held[name] += float(difference.lower <= truth[name].value <= difference.upper) / studies
    return held


def of_designs(folder: Path, studies: int, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    sera = pd.read_csv(folder / "psa_caret.csv", usecols=["id", "marker1", "marker2", "status"])
    psa = {"value": ["marker1", "marker2"], "label": "status", "direction": ["higher", "lower"], "cluster": "id"}
    rows = {
        f"PSA, {men} men": design_coverage(sera, men, studies, rng, threshold=(4, 0.15), **psa) for men in (40, 100)
    }
    survey = pd.read_csv(folder / "nhanes_ogtt_design.csv", usecols=["fpg", "hba1c", "diabetes", "weight"]).dropna()
    weighted = {"value": ["fpg", "hba1c"], "label": "diabetes", "weights": "weight", "threshold": (110, 5.7)}
    rows["NHANES, 2,000 weighted rows"] = design_coverage(survey, 2000, studies, rng, **weighted)
    return rows | {
        "NHANES, 2,000 tested, 5 % of negatives verified": verified_coverage(survey, 2000, 0.05, studies, rng)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--sizes", default="50,100")
    parser.add_argument("--assay", action="store_true")
    parser.add_argument("--design", action="store_true")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    plan = [int(size) for size in arguments.sizes.split(",")], arguments.studies, np.random.default_rng(0)
    warnings.simplefilter("ignore", dx.DxuncWarning)
    if arguments.design:
        table = 100 * pd.DataFrame(of_designs(arguments.data / "studies", *plan[1:])).T
        print(table.round(1).to_string(), f"Median {np.median(table):.1f} %", sep="\n")
        return
    rows = {}
    for file, (columns, label, thresholds) in POPULATIONS.items():
        people = pd.read_csv(arguments.data / "studies" / file)[[*columns, label]].dropna()
        print(f"{' and '.join(columns)}: the difference in AUC, {100 * drawn_coverage(people, *plan)['AUC']:.1f} %")
        for pair in thresholds:
            truth = dx.compare(people, columns, label, 1, threshold=pair, prevalence=PREVALENCE)
            discordant = plan[0] * truth.pairs[:, 1:3].sum(axis=1) / truth.pairs.sum(axis=1)
            name = "{:g}, {:g} ({:.1f} + {:.1f} discordant)".format(*pair, *discordant)
            rows[name] = counted_coverage(truth, *plan)
            if arguments.assay and label == "diabetes":
                # Jittered, so that a small offset does not move a whole tie across the threshold.
                smooth = people + plan[2].uniform(-0.5, 0.5, people.shape) * [1, 0.1, 0]
                assays = [dx.Assay(u, acts_on="each", u_cal_absolute=cal) for u, cal in ((2.5, 1.6), (0.1, 0.08))]
                options = {"threshold": pair, "prevalence": PREVALENCE}
                errors = (1.6, 0.08), (2.5, 0.1)
                rows[f"{pair} with both errors"] = drawn_coverage(smooth, *plan, *errors, assay=assays, **options)
                other = {"bias_percent_1": 2, "added_cv_percent_1": 3}
                rows[f"{pair} with another assay"] = drawn_coverage(people, *plan, **options, **other)
    table = 100 * pd.DataFrame(rows).T.drop(columns="AUC", errors="ignore")
    print(table.round(1).to_string(), f"Median {np.median(table):.1f} %", sep="\n")


if __name__ == "__main__":
    main()
