"""Screen thirty markers, then compare two of them.

The data are the Wisconsin diagnostic breast cancer set (Wolberg, Street and Mangasarian, 1995), which
scikit-learn ships: pip install scikit-learn. The thresholds and the assays' CVs are made up for the example.
"""

from sklearn.datasets import load_breast_cancer

import dxunc as dx

data = load_breast_cancer(as_frame=True)
frame = data.data.assign(diagnosis=data.target_names[data.target])

markers = dx.screen(frame, label="diagnosis", diseased="malignant", specificity=0.95)
both = dx.compare(
    frame,
    value=["worst radius", "mean concavity"],
    label="diagnosis",
    diseased="malignant",
    threshold=[16.8, 0.09],
    assay=[dx.Assay(b1=0.01), dx.Assay(b1=0.05)],
    measures=["Se", "Sp", "LR+"],
)
print(markers.table(most=8), both, sep="\n\n")
