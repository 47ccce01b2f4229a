"""Solving the collocation equations: exactly, or by overlapping patches. Both engines use these."""
