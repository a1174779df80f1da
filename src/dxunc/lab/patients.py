"""`misclassification`: from patients' results, or a study, to the share that an assay's error misclassifies."""

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.fitting.sample import Sample
from dxunc.grid.curves import curves, landmarks
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab.classes import Misclassification
from dxunc.lab.common import announce
from dxunc.lab.crossing import Patients, class_edges
from dxunc.model.assay import Assay
from dxunc.model.study import DIRECTIONS, Study
from dxunc.text.wording import option

MOST_LIMITS = 20
FEW_RESULTS = 100


def misclassification(
    values: ArrayLike | Sample | Study,
    limits: ArrayLike | None = None,
    assay: Assay | None = None,
    *,
    bias: Amount | None = None,
    resolution: float | None = None,
    direction: str | None = None,
) -> Misclassification:
    """How many patients' results keep their class when an assay's error is added to them.

    The results in hand are taken as true, although they hold an error of their own. No diagnosis is needed.

    Args:
        values: A laboratory's patient results, or a study, whose two groups are mixed at its prevalence.
        limits: The decision limits. The default is a study's threshold.
        assay: The imprecision, a normal error of SD `assay.u(x)`. The default is a study's own.
        bias: Such as `percent(2)` or `-absolute(0.1)`.
        resolution: The step to which results are rounded before they meet a limit, such as 1 or 0.1.
        direction: "higher" (the default, or a study's own) puts a result on a limit in the class above it,
            and "lower" in the class below.

    Returns:
        The `.agreement` and the `.shares` from each class to each other. Its `.grid` tries other errors, and
        its `.permissible` finds the largest that keep a stated agreement.
    """
    if isinstance(values, Study):
        limits = values.threshold if limits is None else limits
        assay, direction = values.assay if assay is None else assay, direction or values.direction
    if not isinstance(assay, Assay | None):
        raise TypeError(f"assay is {checks.brief(assay)}. Give a dx.Assay, such as dx.Assay(b1=0.02) for a CV of 2 %.")
    direction = checks.choice("direction", direction or "higher", DIRECTIONS)
    bias = Amount(0.0, True) if bias is None else check_amount("bias", bias, signed=True)
    if resolution is not None:
        remedy = "Give the step of the reported results, such as 1 or 0.1."
        resolution = checks.number(option("resolution"), resolution, above=0, remedy=remedy)
    limits = _check_limits(limits)
    edges = class_edges(limits, resolution, direction)
    if isinstance(values, Study):
        patients, description, notes = *_of_study(values, edges), []
    else:
        patients, description, notes = _of_results(values, edges)
    if assay is None:
        notes.append("Measurement uncertainty was not given, so only a bias moves results here.")
    error = assay or Assay()
    biases = (0.0, bias.size) if bias.is_relative else (bias.size, 0.0)
    shares = patients.shares(error.form, error.b0, error.b1, *biases)
    warnings = announce(_warnings(patients, limits, resolution))
    return Misclassification(
        shares, limits, direction, resolution, assay, bias, patients, description, tuple(notes), warnings
    )


def _check_limits(limits: ArrayLike | None) -> Floats:
    if limits is None:
        raise ValueError(f"The decision limits are missing. Give {option('limits')}, such as 100 and 126.")
    ordered = np.unique(checks.vector(option("limits"), limits, 1, "limits"))
    if len(ordered) > MOST_LIMITS:
        raise ValueError(
            f"{option('limits')} holds {len(ordered):,} values. Give at most {MOST_LIMITS} decision limits."
        )
    return ordered


def _of_results(values: ArrayLike | Sample, edges: Floats) -> tuple[Patients, str, list[str]]:
    x = checks.vector("values", values, 1)
    distinct, counts = np.unique(x, return_counts=True)
    notes = [f"Only {len(x)} results: few lie near a limit, so the shares are rough."] * (len(x) < FEW_RESULTS)
    return Patients(distinct, counts.astype(float), edges), f"{len(x):,} results", notes


def _of_study(study: Study, edges: Floats) -> tuple[Patients, str]:
    """The groups' probabilities in narrow cells, which meet at each edge and are narrowest there."""
    sizes = study.diseased.n, study.nondiseased.n
    prevalence = getattr(study.prevalence, "value", study.prevalence) or sizes[0] / sum(sizes)
    cuts = landmarks(study, np.linspace(-6, 6, 1001))
    offsets = np.subtract(*np.quantile(cuts, [0.6, 0.4])) * np.geomspace(1e-5, 0.3, 150)
    near = (edges[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
    cuts = np.union1d(cuts, near[(near > cuts[0]) & (near < cuts[-1])])
    ill, well = (curves(group, cuts, study.transform).cdf for group in (study.diseased, study.nondiseased))
    below = prevalence * ill + (1 - prevalence) * well
    patients = Patients((cuts[1:] + cuts[:-1]) / 2, np.diff([0, *below[1:-1], 1]).clip(0), edges)
    return patients, f"The study's two groups at a prevalence of {prevalence:.3g}"


def _warnings(patients: Patients, limits: Floats, resolution: float | None) -> list[str]:
    values, warnings = patients.values, []
    low, high = values[[0, -1]]
    if len(outside := limits[(limits < low) | (limits > high)]):
        warnings.append(
            f"The results run from {low:.4g} to {high:.4g}, and do not reach the limit "
            f"{checks.listing(f'{limit:g}' for limit in outside)}. Is it in another unit?"
        )
    on_limit = patients.weights[np.isin(values, limits)].sum() / patients.weights.sum()
    if resolution is None and on_limit and len(values) > 1:
        step = float(f"{np.diff(values).min():.6g}")
        warnings.append(
            f"{100 * on_limit:.2g} % of the results lie exactly on a limit, and the smallest error moves half of "
            f"those. If results are reported in steps of {step:g}, give {option('resolution', step)}."
        )
    if resolution is not None and (np.diff(patients.edges) == 0).any():
        warnings.append(f"No result that is rounded to {resolution:g} lies between two of the limits. Check both.")
    return warnings
