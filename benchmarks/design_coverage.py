"""How often the counted design answers' 95 % intervals hold the truth, in simulated studies.

    python benchmarks/design_coverage.py [STUDIES]

Each population is 100,000 evenly spaced quantiles a group, and its own counted answer is the truth. The last two
columns are the mean error of the best J as an estimate of what its threshold does in the population.
"""

import sys
import warnings

import numpy as np
from scipy.special import ndtri

import dxunc as dx
from dxunc.checks import Floats
from dxunc.design.counted_curve import CountedCurve

Z = ndtri((np.arange(100_000) + 0.5) / 100_000)
POPULATIONS = {
    "normal, AUC 0.76": (1 + Z, Z),
    "normal, AUC 0.96": (2.5 + Z, Z),
    "lognormal, unequal spread": (np.exp(2.8 + 2.4 * Z), np.exp(Z)),
    "score from 0 to 6": (np.clip(np.round(3.4 + 1.5 * Z), 0, 6), np.clip(np.round(1 + 1.3 * Z), 0, 6)),
}
SIZES = ((20, 40), (50, 100), (300, 700))
QUESTIONS = {
    "AUC": dx.design.auc,
    "partial AUC": dx.design.partial_auc,
    "Se at Sp 0.9": dx.design.sensitivity_at,
    "threshold, J": lambda study: dx.design.best_threshold(study, draws=500),
    "threshold, Se>=0.9": lambda study: dx.design.best_threshold(study, "Sp", constraint="Se>=0.9", draws=500),
}
RATES = np.array([0.05, 0.1, 0.2, 0.5])


def study_of(diseased: Floats, nondiseased: Floats) -> dx.Study:
    return dx.Study(dx.Empirical(diseased), dx.Empirical(nondiseased))


def row(groups: tuple[Floats, Floats], sizes: tuple[int, int], studies: int, rng: np.random.Generator) -> list[str]:
    population = study_of(*groups)
    truths = {name: ask(population).value for name, ask in QUESTIONS.items()}
    ill, well = CountedCurve.of(population)
    curve = np.interp(RATES, well.rate, ill.rate)
    held, errors = [], []
    for _ in range(studies):
        study = study_of(*(rng.choice(group, n) for group, n in zip(groups, sizes, strict=True)))
        answers = {name: ask(study) for name, ask in QUESTIONS.items()}
        lower, upper = CountedCurve.of(study).band(RATES, 0.95)
        inside = [answer.lower <= truths[name] <= answer.upper for name, answer in answers.items()]
        held.append([*inside, np.mean((lower <= curve) & (curve <= upper))])
        best = answers["threshold, J"]
        attained = np.mean(groups[0] >= best.threshold) - np.mean(groups[1] >= best.threshold)
        errors.append([best.optimum - attained, best.corrected - attained])
    return [
        *(f"{100 * share:.0f} %" for share in np.mean(held, axis=0)),
        *(f"{e:+.3f}" for e in np.nanmean(errors, axis=0)),
    ]


def main(studies: int = 400) -> None:
    warnings.simplefilter("ignore", dx.DxuncWarning)
    rng = np.random.default_rng(0)
    columns = ["Population", "Sizes", *QUESTIONS, "ROC band", "J", "corrected J"]
    print("|", " | ".join(columns), "|\n|", " | ".join(["---"] * len(columns)), "|")
    for name, groups in POPULATIONS.items():
        for sizes in SIZES:
            cells = [name, "{} + {}".format(*sizes), *row(groups, sizes, studies, rng)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
