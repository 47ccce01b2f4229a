"""Forming and solving the normal equations."""
