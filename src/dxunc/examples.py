"""The case studies of the two reports by Chatzimichail and Hatjimihail (2024), and simulated patients."""

from typing import TYPE_CHECKING

import numpy as np

from dxunc.model.assay import Assay
from dxunc.model.families import LogNormal, Normal
from dxunc.model.study import Study

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["fpg", "ogtt"]  # the studies

ogtt = Study(
    diseased=Normal(mean=2.99, sd=0.75, n=179),
    nondiseased=Normal(mean=0.0, sd=1.0, n=2488),
    assay=Assay(b0=0.046, n=80),
    threshold=2.26,
    measurand="standardised log 2-h glucose",
)
"""TR28: the oral glucose tolerance test, in SDs of the nondiseased group's log glucose."""

fpg = Study(
    diseased=LogNormal(mean=120.7, sd=17.7, n=154),
    nondiseased=LogNormal(mean=102.6, sd=10.7, n=822),
    assay=Assay(b0=0.866, b1=0.0109, n=1350),
    threshold=126.0,
    measurand="fasting plasma glucose",
    unit="mg/dL",
)
"""TR26: fasting plasma glucose at ages 70 to 79, against the glucose tolerance test."""


def simulated_patients() -> "pd.DataFrame":
    """1,000 simulated patients, the same at each call: id, sex, age, glucose, hba1c and diabetes (yes or no).

    Glucose (mg/dL) was measured with a CV of 2.5 %, and HbA1c (%) with one of 2 %. Those with diabetes are older, and
    the older they are, the less their glucose is raised.
    """
    import pandas as pd

    count = 1000
    random = np.random.RandomState(1)  # this generator's stream is the same in every NumPy
    ill = random.permutation(count) < 300
    level, of_hba1c, *errors = random.standard_normal((4, count))
    glucose = np.where(ill, 100 + 27 * np.exp(0.6 * level), 100 * np.exp(0.1 * level))
    hba1c = np.where(ill, 6.4, 5.5) * np.exp(np.where(ill, 0.1, 0.06) * (0.6 * level + 0.8 * of_hba1c))
    sex = random.choice(["female", "male"], count)
    age = np.where(ill, 60 - 5 * level, 52) + 14 * random.standard_normal(count)
    columns = {
        "id": [f"P{number:04d}" for number in range(1, count + 1)],
        "sex": sex,
        "age": np.clip(np.round(age), 18, 95).astype(int),
        "glucose": np.round(glucose * (1 + 0.025 * errors[0])).astype(int),
        "hba1c": np.round(hba1c * (1 + 0.02 * errors[1]), 1),
        "diabetes": np.where(ill, "yes", "no"),
    }
    return pd.DataFrame(columns)
