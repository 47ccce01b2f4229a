"""The signal under one covariance for the whole set, and its sigmas."""
