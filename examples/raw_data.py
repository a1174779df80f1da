"""From raw results to every measure.

The data are the Wisconsin diagnostic breast cancer set (Wolberg, Street and Mangasarian, 1995), which
scikit-learn ships: pip install scikit-learn.
"""

from sklearn.datasets import load_breast_cancer

import dxunc as dx

data = load_breast_cancer(as_frame=True)
diagnosis = data.target_names[data.target]
study = dx.fit(data.data["worst radius"], diagnosis, diseased="malignant", measurand="worst radius")
best = dx.design.best_threshold(study, "J")

print(study.fit, best, dx.tables.counted(study, best.threshold), sep="\n\n", end="\n\n")
print(dx.accuracy(study, threshold=best.threshold))
