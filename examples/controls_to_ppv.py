"""From control results, to an assay, to the uncertainty of a PPV. The control results are simulated."""

import numpy as np

import dxunc as dx

levels = np.repeat([40.0, 90.0, 126.0, 250.0], 40)
results = np.random.default_rng(1).normal(levels, np.hypot(0.9, 0.011 * levels))

profile = dx.lab.precision_profile(results, levels)
study = dx.examples.fpg.replace(assay=profile.assay)
ppv = dx.accuracy(study, threshold=126, measures="PPV")

print(profile, ppv, dx.tables.budget(ppv), sep="\n\n")
