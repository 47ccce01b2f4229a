"""The released home of `System`. See `gridforge._released`."""

from gridforge._support.lazy import lazy_names

__getattr__ = lazy_names(__name__, {})
