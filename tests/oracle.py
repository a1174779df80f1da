"""The published method from its definition, in mpmath, sharing no code with dxunc."""

import mpmath as mp

PLACES = 150


def _tails(family, m, s, x):
    if family == "normal":
        return mp.ncdf((x - m) / s), mp.ncdf((m - x) / s)
    if family == "lognormal":
        v = mp.log(1 + (s / m) ** 2)
        z = (mp.log(x / m) + v / 2) / mp.sqrt(v)
        return mp.ncdf(z), mp.ncdf(-z)
    a, y = (m / s) ** 2, x * m / s**2
    lower = mp.exp(a * mp.log(y) - y - mp.loggamma(a + 1)) * mp.hyp1f1(1, a + 1, y, maxterms=10**7)
    return lower, 1 - lower


def _density(family, m, s, x):
    if family == "normal":
        return mp.npdf(x, m, s)
    if family == "lognormal":
        v = mp.log(1 + (s / m) ** 2)
        return mp.npdf(mp.log(x), mp.log(m) - v / 2, mp.sqrt(v)) / x
    a, y = (m / s) ** 2, x * m / s**2
    return mp.exp(a * mp.log(y) - y - mp.loggamma(a)) / x


def _measures(study, md, sd, mn, sn, r, x):
    families = study.diseased.family(), study.nondiseased.family()
    (fnr, se), (sp, fpr) = _tails(families[0], md, sd, x), _tails(families[1], mn, sn, x)
    if study.direction == "lower":
        se, fnr, sp, fpr = fnr, se, fpr, sp
    tp, fn, tn, fp = se * r, fnr * r, sp * (1 - r), fpr * (1 - r)
    ill, well = r * _density(families[0], md, sd, x), (1 - r) * _density(families[1], mn, sn, x)
    chance = (tp + fp) * r + (tn + fn) * (1 - r)
    return {
        "Se": se, "Sp": sp, "ODA": tp + tn, "PPV": tp / (tp + fp), "NPV": tn / (tn + fn),
        "DOR": tp * tn / (fn * fp), "LR+": se / fpr, "LR-": fnr / sp, "J": se + sp - 1,
        "ED": mp.hypot(fnr, fpr), "CZ": se * sp, "BA": (se + sp) / 2, "F1": 2 * tp / (2 * tp + fp + fn),
        "MCC": (tp * tn - fp * fn) / mp.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn)),
        "kappa": (tp + tn - chance) / (1 - chance), "PABAK": 2 * (tp + tn) - 1,
        "FM": tp / mp.sqrt((tp + fp) * (tp + fn)),
        "posterior": ill / (ill + well), "posterior_no_disease": well / (ill + well),
    }  # fmt: skip


@mp.workdps(PLACES)
def smallest_tail(study, x):
    groups = (study.diseased, study.nondiseased)
    return min(min(_tails(g.family(), mp.mpf(g.mean), mp.mpf(g.sd), mp.mpf(x))) for g in groups)


@mp.workdps(PLACES)
def published(study, x):
    """{measure: {field: number}} for value, the three uncertainties and dof."""
    d, n, assay = study.diseased, study.nondiseased, study.assay
    nd, nn = mp.mpf(d.n), mp.mpf(n.n)
    at = [mp.mpf(v) for v in (d.mean, d.sd, n.mean, n.sd, nd / (nd + nn), x)]
    values, slopes = _measures(study, *at), []
    for i, size in enumerate((at[1], at[1], at[3], at[3], 1, at[5] or at[1])):
        h = size * mp.mpf(10) ** -30
        moved = _measures(study, *at[:i], at[i] + h, *at[i + 1 :])
        slopes.append({name: (moved[name] - values[name]) / h for name in values})
    u = [d.sd / mp.sqrt(nd), d.sd / mp.sqrt(2 * nd - 2), n.sd / mp.sqrt(nn), n.sd / mp.sqrt(2 * nn - 2)]
    u.append(mp.sqrt((2 + nd) * (2 + nn) / (4 + nd + nn) ** 3))
    u_m = mp.hypot(assay.b0, assay.b1 * at[5]) if assay.form == "quadrature" else assay.b0 + assay.b1 * abs(at[5])
    result = {}
    for name, value in values.items():
        s = sum((slope[name] * u_input) ** 2 for slope, u_input in zip(slopes, u, strict=False))
        m = sum((slope[name] * u_m) ** 2 for slope in (slopes[:4] if assay.acts_on == "parameters" else slopes[5:]))
        dof = (s + m) ** 2 / (s**2 / (nd + nn - 2) + m**2 / (assay.n - 1))
        numbers = map(float, (value, mp.sqrt(s), mp.sqrt(m), mp.sqrt(s + m), dof))
        result[name] = dict(zip(("value", "u_sampling", "u_measurement", "u_combined", "dof"), numbers, strict=True))
    return result
