"""Compiled twins of the inner loops of `partition`, `kriging`, `robust`, `patches` and `surface`.

Only large jobs import this, and with it numba.
Each works on one thread and lets go of the interpreter's lock. The innermost loops run over a block of points or of
patches, whose arrays stay in the cache, so that they compile to vector instructions.
"""

from gridforge.collocation.local.loops import predicting, solving

leave_one_out, projector_root = solving.leave_one_out, solving.projector_root
reweighted_plane, semivariances = solving.reweighted_plane, solving.semivariances
majority_shift, mixture = predicting.majority_shift, predicting.mixture
pairs, predict = predicting.pairs, predicting.predict
