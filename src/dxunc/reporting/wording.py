"""The report's account of the methods and their assumptions."""

METHODS = {
    "published": (
        "First-order propagation of uncertainty (JCGM 100) with normal-theory sampling terms, Welch-Satterthwaite "
        "degrees of freedom, and a symmetric t interval cut to the measure's range, after Chatzimichail and "
        "Hatjimihail (Hellenic Complex Systems Laboratory, Technical Reports XXVI and XXVIII, 2024). In small or "
        "skewed studies this interval covers less often than its level says."
    ),
    "calibrated": (
        "Propagation of uncertainty with each fitted family's own covariance. Intervals are formed on a probit, "
        "logit or log scale, allow for the measure's curvature, and are mapped back."
    ),
    "montecarlo": (
        "Propagation of distributions (JCGM 101): seeded draws of each group's parameters from their pivots, of "
        "the prevalence from a beta distribution, and of measurement errors from a scaled t distribution."
    ),
}
READINGS = {
    "parameters": "The assay's uncertainty at the threshold or result acts on each mean and SD independently.",
    "value": "The assay's uncertainty acts as one error on the measured value.",
}
ASSUMPTIONS = (
    "Each group follows its stated family. No interval here allows for a wrong family.",
    "The reference standard classifies every subject correctly, and subjects are independent.",
)
SAMPLED_PREVALENCE = "The prevalence is the sample's. In a case-control study it must be given from outside instead."
SYMBOLS = (
    "u is a standard uncertainty: u_sampling from the finite sample, u_measurement from the assay, and "
    "u_combined from both. dof is the effective degrees of freedom; lower and upper are the interval's limits."
)
DISCLAIMER = "dxunc is a research and quality-management tool, not a medical device."
