"""The threshold whose worst case is best: a billion points on a GPU where there is one, and else eight million."""

import jax
import numpy as np

import dxunc as dx

device = jax.default_backend()
side = 200 if device == "cpu" else 1000
worst = dx.sweep(
    dx.examples.ogtt,
    measures="J",
    fields=["lower"],
    threshold=np.linspace(0.5, 3, side),
    u_cal_absolute=np.linspace(0, 0.1, side),
    n=np.geomspace(300, 5000, side),
    min_over=["u_cal_absolute", "n"],
    device=device,
)

assured = worst.to_xarray().sel(measure="J").lower
print(f"Of {worst.points:,} points on the {device.upper()}, only {assured.size:,} numbers were kept.")
print(f"The threshold {assured.idxmax().item():.2f} assures a Youden's index of {assured.max().item():.3f} throughout.")
