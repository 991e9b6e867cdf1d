"""The test of a built wheel: its kernels give the numbers that plain NumPy gives."""

import numpy as np

import hdcate

random = np.random.default_rng(0)
x = random.uniform(-1, 1, 5000)
scores, grid, bandwidth = np.sin(3 * x) + random.normal(size=5000), [-0.5, 0.0, 0.5], 0.3

found = hdcate.smooth(scores, x, grid=grid, bandwidth=bandwidth).estimate
# polyfit squares its weights, so these are the roots of the Gaussian kernel's.
roots = [np.exp(-(((x - point) / bandwidth) ** 2) / 4) for point in grid]
lines = [np.polyfit(x - point, scores, 1, w=w) for point, w in zip(grid, roots, strict=True)]
np.testing.assert_allclose(found, [intercept for _, intercept in lines], rtol=0, atol=1e-10)
