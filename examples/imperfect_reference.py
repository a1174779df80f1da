"""Se and Sp against a reference standard that errs too, and whose own rates were each counted in 200 people.

The test and the reference are taken as independent given the disease (Staquet and others, J Chronic Dis 34, 1981).
"""

from jax import Array

import dxunc as dx


def true_se(p: dx.Rates, reference_sp: Array) -> Array:
    return ((p.tp + p.fp) * reference_sp - p.fp) / (reference_sp - (1 - p.prevalence))


def true_sp(p: dx.Rates, reference_se: Array) -> Array:
    return ((p.tn + p.fn) * reference_se - p.fn) / (reference_se - p.prevalence)


table = dx.from_counts(tp=107, fp=104, fn=43, tn=346)  # against the reference
rates = {"reference_se": dx.Input.counted(170, 200), "reference_sp": dx.Input.counted(180, 200)}
result = dx.accuracy(table, measures=[true_se, true_sp], **rates)
print(result, dx.tables.budget(result), sep="\n\n")
