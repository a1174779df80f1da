"""`dx.propagate` on a million simulated patients, beside hand-derived NumPy and `uncertainties.unumpy`.

    python benchmarks/propagate_speed.py

Each starts from the same NumPy arrays, and gives every patient's value, standard uncertainty and 95 % limits. The times
are warm, in CPU seconds over all threads, and the ratios are those of runs that alternate. unumpy is timed on 20,000
patients and scaled up.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from uncertainties import unumpy

import dxunc as dx
from dxunc.lab import percent

PATIENTS, FEW, RUNS = 1_000_000, 20_000, 15
Z = 1.959963984540054


def limits(value: Any, u: Any) -> tuple[Any, ...]:
    half = Z * u
    return value, u, value - half, value + half


def egfr(creatinine: Any, age: Any, female: Any) -> Any:
    """CKD-EPI 2021 (Inker and others, N Engl J Med 385), with creatinine in mg/dL."""
    ratio = creatinine / jnp.where(female, 0.7, 0.9)
    power = jnp.where(ratio < 1, jnp.where(female, -0.241, -0.302), -1.2)
    return 142 * ratio**power * 0.9938**age * jnp.where(female, 1.012, 1)


def egfr_ours(creatinine: Any, age: Any, female: Any) -> tuple[Any, ...]:
    estimate = dx.propagate(egfr, creatinine=(creatinine, percent(3)), age=age, female=female)
    return estimate.value, estimate.u, estimate.lower, estimate.upper


def egfr_numpy(creatinine: Any, age: Any, female: Any, objects: bool = False) -> tuple[Any, ...]:
    ratio = creatinine / np.where(female, 0.7, 0.9)
    power = np.where(ratio < 1, np.where(female, -0.241, -0.302), -1.2)
    if objects:
        ratio = unumpy.uarray(ratio, 0.03 * ratio)
    value = 142 * ratio**power * 0.9938**age * np.where(female, 1.012, 1)
    if objects:
        return limits(unumpy.nominal_values(value), unumpy.std_devs(value))
    return limits(value, -0.03 * power * value)


def ldl(total: Any, hdl: Any, triglycerides: Any) -> Any:
    """Friedewald's formula, in mg/dL."""
    return total - hdl - triglycerides / 5


def ldl_ours(total: Any, hdl: Any, triglycerides: Any) -> tuple[Any, ...]:
    estimate = dx.propagate(
        ldl, total=(total, percent(2)), hdl=(hdl, percent(3)), triglycerides=(triglycerides, percent(4))
    )
    return estimate.value, estimate.u, estimate.lower, estimate.upper


def ldl_numpy(total: Any, hdl: Any, triglycerides: Any, objects: bool = False) -> tuple[Any, ...]:
    if objects:
        value = ldl(*(unumpy.uarray(x, cv * x) for x, cv in ((total, 0.02), (hdl, 0.03), (triglycerides, 0.04))))
        return limits(unumpy.nominal_values(value), unumpy.std_devs(value))
    u = np.sqrt((0.02 * total) ** 2 + (0.03 * hdl) ** 2 + (0.04 / 5 * triglycerides) ** 2)
    return limits(ldl(total, hdl, triglycerides), u)


def seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def main() -> None:
    rng = np.random.default_rng(0)
    kidney = rng.lognormal(0, 0.35, PATIENTS), rng.uniform(18, 90, PATIENTS), rng.random(PATIENTS) < 0.5
    lipids = tuple(rng.lognormal(np.log(mean), 0.2, PATIENTS) for mean in (200, 50, 130))
    for name, ours, theirs, columns in (("eGFR", egfr_ours, egfr_numpy, kidney), ("LDL", ldl_ours, ldl_numpy, lipids)):
        run, by_hand = partial(ours, *columns), partial(theirs, *columns)
        with_objects = partial(theirs, *(column[:FEW] for column in columns), objects=True)
        first = seconds(run)
        np.testing.assert_allclose(run(), by_hand(), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(np.array(run())[:, :FEW], with_objects(), rtol=1e-9, atol=1e-9)
        times = np.array([(seconds(run), seconds(by_hand)) for _ in range(RUNS)])
        ratios = times[:, 0] / times[:, 1]
        warm = np.median(times[:, 0])
        print(
            f"{name}: first call {first:.2f} s, then {1e3 * warm:.0f} ms; {np.median(ratios):.2f} x NumPy's time "
            f"({ratios.min():.2f} to {ratios.max():.2f}); unumpy takes "
            f"{seconds(with_objects) * PATIENTS / FEW / warm:,.0f} x ours"
        )


if __name__ == "__main__":
    main()
