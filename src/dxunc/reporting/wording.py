"""The report's fixed words: names of columns, the methods and their assumptions, and the STARD items."""

DISCLAIMER = "dxunc is a research and quality-management tool, not a medical device."
CHECKLIST = "Reporting checklist (STARD 2015)"
TO_REPRODUCE = "To reproduce this report"

COLUMNS = {
    "u_measurement": "Assay uncertainty",
    "p_value": "p",
    "n": "n",
    "sd": "SD",
    "aic": "AIC",
    "cvm": "Cramér-von Mises",
    "q1": "First quartile",
    "q3": "Third quartile",
    "distinct": "Distinct values",
    "model": "By the model",
    "threshold_1": "First threshold",
    "threshold_2": "Second threshold",
}
RATES = {"Se": "sensitivity", "Sp": "specificity"}
REMEDIES = {
    "misfit": "Name no family, and the results are counted instead.",
    "direction": "Check the direction, and which label means disease.",
    "published": "Intervals on a transformed scale cover better.",
    "assay_breaks_model": "Let the assay's uncertainty act on the measured value instead.",
    "outside": "Check the unit.",
}

IN_BRIEF = {
    "published": "first-order propagation of uncertainty, as published by Chatzimichail and Hatjimihail",
    "calibrated": "propagation of uncertainty on a transformed scale",
    "montecarlo": "Monte Carlo propagation of distributions",
    "exact": "Clopper and Pearson's exact method",
    "counted": "the score method (Wilson's interval, extended to every measure)",
}
METHODS = {
    "published": (
        "First-order propagation of uncertainty (JCGM 100) with normal-theory sampling terms, Welch-Satterthwaite "
        "degrees of freedom, and a symmetric t interval cut to the measure's range, after Chatzimichail and "
        "Hatjimihail (Hellenic Complex Systems Laboratory, Technical Reports XXVI and XXVIII, 2024). In small or "
        "skewed studies this interval covers less often than its level says."
    ),
    "calibrated": (
        "Propagation of uncertainty with each fitted family's own covariance. An accuracy measure's interval is "
        "formed on a probit or log scale, allows for the measure's curvature, and is mapped back."
    ),
    "montecarlo": (
        "Propagation of distributions (JCGM 101): seeded draws of each group's parameters from their pivots, of "
        "the prevalence from a beta distribution, and of measurement errors from a scaled t distribution."
    ),
    "counted": (
        "Sensitivity and specificity are counted. An interval runs between the measure's extremes as the two rates, a "
        "counted prevalence and any shared error of the assay vary together within the level. For counts alone, that "
        "is Wilson's score interval of a rate and Koopman's of a likelihood ratio. The AUC has DeLong's interval on "
        "the logit scale."
    ),
    "exact": (
        "Each measure is a counted proportion, and has Clopper and Pearson's interval, which covers at least as often "
        "as its level says. Curves, the AUC and the probability of disease after a result have score intervals."
    ),
}
COUNTED_CELLS = (
    "Each group's share in each {cell} is counted. An interval runs between the measure's extremes as those shares, a "
    "counted prevalence and any shared error of an assay vary together within the level (Pearson's region). For counts "
    "alone, that is Wilson's score interval of a share and Koopman's of a likelihood ratio."
)
CORRECTED = (
    "The threshold was chosen from these data, so every value and limit in the table is corrected for that. The "
    "curves are as counted."
)
OF_POSTERIOR = {
    "calibrated": "The interval of the probability of disease comes from the second-order reliability method.",
    "counted": "The probability of disease comes from a penalised-spline estimate of the likelihood ratio.",
}
READINGS = {
    "parameters": (
        "The assay's uncertainty at the threshold or result acts on each mean and SD independently, as an error that "
        "all of a group's results share."
    ),
    "value": "The assay's uncertainty acts as one error on the measured value, which all results share.",
    "each": (
        "Imprecision is each result's own error. Its part of a variance is what would change if the same subjects were "
        "measured again, and is taken out of the sampling part, not added to it."
    ),
}
CALIBRATION = "The calibration's error is normal, and the same for all results of the study."
TAKEN_AS_SHARED = (
    "That uncertainty was taken as one error that all results share. If it is an imprecision, which differs from "
    "result to result, these intervals are too wide and its share is overstated."
)
DESIGN = {
    "cluster": "clusters ({})",
    "weights": "sampling weights ({})",
    "strata": "strata ({})",
    "verified_by": "verification that depended on {} (Begg and Greenes)",
}
UNDER_A_DESIGN = (
    "Different clusters are independent. Each rate's "
    "interval rests on its effective size, and is widened by Student's t for the number of clusters."
)
UNDER_VERIFICATION = (
    "Subjects are independent. Within each stratum of "
    "verification, those who were verified are like those who were not."
)
ANOTHER_ASSAY = {
    "bias_percent": "a bias of {0} %",
    "bias_absolute": "a bias of {1}",
    "added_cv_percent": "a further CV of {0} %",
    "added_sd": "a further SD of {1}",
}
CONTOURS = (
    "Another assay is taken to report each of the study's results with a bias and a further normal error, at the same "
    "threshold. That error comes on top of the imprecision that the results already hold."
)
STATED_FAMILY = "Each group follows its stated family. No interval here allows for a wrong family."
TRUE_STANDARD = "The reference standard classifies every subject correctly."
INDEPENDENT = "Subjects are independent."
SAMPLED_PREVALENCE = "The prevalence is the sample's. In a case-control study it must be given from outside instead."
SAMPLING = "Uncertainties are standard uncertainties (SDs). That of sampling comes from the finite number of subjects."
ASSAYS_SHARE = "The combined one is from sampling and the assay, whose share is its part of the combined variance."
KEEP_THE_RESULTS = (
    "This report does not carry the results. Keep the study, with its threshold and prevalence, as study.toml. The "
    "digests above identify its results."
)
SEARCH_IN_PYTHON = "The command takes the threshold as given. The search that chose it was made in Python."

STARD_SOURCE = "The numbers are those of the STARD 2015 checklist (Bossuyt and others, BMJ 2015; 351: h5527)."
STARD = {
    "threshold": "12a, in part: the threshold, and which results are positive",
    "methods": "14: the methods for estimating accuracy",
    "flow": "16 and 19, in part: what was done with missing results, and the flow from rows read to rows used",
    "analyses": "17, in part: how accuracy varies with the threshold or the assay",
    "subgroups": "17, in part: how accuracy varies between subgroups",
    "cross": "23: the cross-table of the test against the reference standard",
    "estimates": "24: the estimates of accuracy with their precision",
}
STARD_TO_ADD = (
    "1 to 4: a title that names it a study of diagnostic accuracy, the abstract, the background and the objectives",
    "5 to 9: the design, who was eligible, and where, when and how participants were recruited",
    "10 and 11: the test and the reference standard, in enough detail to repeat them, and why that standard",
    "12: the reason for the threshold, and whether the threshold was chosen beforehand; the same for the standard",
    "13: whether those who read each test knew the other's result",
    "15: what was done with indeterminate results",
    "17: any further analyses of variability, and which of all those were planned",
    "18: how the sample size was decided",
    "19 to 22: who never entered the data, the participants' characteristics, and the time between the tests",
    "25 to 30: adverse events, limitations, implications, registration, protocol and funding",
)
