"""Compiled twins of the inner loops of `partition`, `kriging`, `robust`, `patches` and `surface`.

Only large jobs import this, and with it numba.
Each works on one thread and lets go of the interpreter's lock. The innermost loops run over a block of points or of
patches, whose arrays stay in the cache, so that they compile to vector instructions.
"""

from gridforge.collocation.local.loops.predicting import majority_shift, mixture, pairs, predict
from gridforge.collocation.local.loops.solving import leave_one_out, projector_root, reweighted_plane, semivariances

__all__ = [
    "leave_one_out",
    "majority_shift",
    "mixture",
    "pairs",
    "predict",
    "projector_root",
    "reweighted_plane",
    "semivariances",
]
