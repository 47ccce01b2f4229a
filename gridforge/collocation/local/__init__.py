"""Collocation under a covariance that is estimated patch by patch. docs/methods.md gives the equations."""
