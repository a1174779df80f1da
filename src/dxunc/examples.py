"""The case studies of the two reports by Chatzimichail and Hatjimihail (2024)."""

from dxunc.model.assay import Assay
from dxunc.model.families import LogNormal, Normal
from dxunc.model.study import Study

__all__ = ["fpg", "ogtt"]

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
