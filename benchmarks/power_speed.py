"""A map of power over 100 sizes, 100 true rates and 20 goals, against simulating 2,000 studies a point in NumPy.

    python benchmarks/power_speed.py

The simulation runs on every 25th true rate, and its time is scaled to the whole map. It also checks the map.
"""

import numpy as np
from timing import heading, in_turns, median_and_range, row

import dxunc as dx

SIZES = np.arange(10, 1010, 10)
RATES = np.linspace(0.8, 0.99, 100)
GOALS = np.linspace(0.7, 0.9, 20)
STUDIES = 2000
STEP = 25
Z = 1.959963984540054


def computed() -> np.ndarray:
    return dx.design.power(dx.from_rates(se=RATES), "Se", above=GOALS, diseased_n=SIZES).power


def simulated() -> np.ndarray:
    """Each point draws its own studies, and forms Wilson's lower limit in each."""
    rng = np.random.default_rng(0)
    n = SIZES[:, None]
    power = np.empty((len(RATES[::STEP]), len(GOALS), len(SIZES)))
    for i, j in np.ndindex(power.shape[:2]):
        se = rng.binomial(n, RATES[STEP * i], (len(SIZES), STUDIES)) / n
        lower = (se + Z**2 / (2 * n) - Z * np.sqrt(se * (1 - se) / n + Z**2 / (4 * n**2))) / (1 + Z**2 / n)
        power[i, j] = np.mean(lower >= GOALS[j], axis=1)
    return power


def main() -> None:
    ours, theirs = in_turns(computed, simulated, calls=1)
    error = np.sqrt(np.mean((computed()[::STEP] - simulated()) ** 2))
    heading("dxunc (s)", "NumPy simulation (s)", "Ratio", "RMS difference")
    row(median_and_range(ours), median_and_range(STEP * theirs), median_and_range(STEP * theirs / ours), float(error))


if __name__ == "__main__":
    main()
