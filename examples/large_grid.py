"""A million points of all eleven measures, and one question put to them."""

import numpy as np

import dxunc as dx

threshold, u_m, n = np.linspace(0, 4, 100), np.linspace(0, 0.15, 100), np.linspace(100, 5000, 100)
grid = dx.accuracy(dx.examples.ogtt, threshold=threshold, u_m=u_m, n=n)

assured = (grid["Se"].lower >= 0.8) & (grid["PPV"].lower >= 0.6)
print(f"{assured.sum():,} of {assured.size:,} designs assure Se >= 0.8 and PPV >= 0.6.")
smallest = assured.any(axis=(0, 1)).argmax()
i, j = np.argwhere(assured[:, :, smallest])[0]
print(f"The smallest has n = {n[smallest]:.0f}, at the threshold {threshold[i]:.2f} with u_m = {u_m[j]:.3f}.")
