"""Constants that version 1 of the local signal predicts with. Saved models depend on them."""

CAUCHY_WIDTH = 0.4
"""In mean absolute deviations. At 0.7 the median error is a percent larger."""
CAUCHY_STEPS = 4
"""More gain under half a percent, and steepen the surface between two groups of marks."""
PLANE_STEPS = 4
RIDGE = 1e-3
"""It holds a plane's slope along any axis on which the marks hardly spread, such as the vertical."""
WEIGHTLESS = 1e8
"""The noise, in semivariances at one spacing, of a mark that takes no part. It leaves eight digits for the rest."""
JITTER = 1e-12
"""Of the largest covariance in a patch: what rounding could take from its least eigenvalue."""
