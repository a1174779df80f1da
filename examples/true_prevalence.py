"""A true prevalence from an apparent one (Rogan and Gladen, Am J Epidemiol 107, 1978).

The test's Se and Sp come from a validation study, and 259 of 509 people in a survey were positive.
"""

from jax import Array

import dxunc as dx


def true_prevalence(p: dx.Rates, apparent: Array) -> Array:
    return (apparent - p.fpr) / (p.se - p.fpr)


validation = dx.from_counts(tp=84, fn=43, fp=13, tn=96)
result = dx.accuracy(validation, measures=true_prevalence, apparent=dx.Input.counted(259, 509))
print(result, dx.tables.budget(result), sep="\n\n")
