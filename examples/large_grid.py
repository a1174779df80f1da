"""A million designs, each with all eleven measures and their intervals, and one question put to them."""

import numpy as np

import dxunc as dx

threshold = np.linspace(0, 4, 100)
u_cal = np.linspace(0, 0.15, 100)
n = np.linspace(100, 5000, 100)
grid = dx.accuracy(dx.examples.ogtt, threshold=threshold, u_cal_absolute=u_cal, n=n)

assured = (grid["Se"].lower >= 0.8) & (grid["PPV"].lower >= 0.6)
print(f"{assured.sum():,} of {assured.size:,} designs assure Se >= 0.8 and PPV >= 0.6.")
for row in (0, 33, 66):
    possible = assured[:, row].any(axis=0)
    if possible.any():
        smallest = possible.argmax()
        at = threshold[assured[:, row, smallest].argmax()]
        print(f"With a calibration uncertain by {u_cal[row]:.2f}, the smallest has n = {n[smallest]:.0f}, at {at:.2f}.")
    else:
        print(f"With a calibration uncertain by {u_cal[row]:.2f}, none does.")
