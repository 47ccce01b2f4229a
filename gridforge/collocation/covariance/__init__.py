"""Covariance functions, and the estimation of one covariance for a whole set."""
