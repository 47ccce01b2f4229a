"""Collocation under one covariance that varies smoothly by place: a sum of Gaussians, each half as long as the last."""
