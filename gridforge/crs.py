"""The released home of `System`. See `gridforge._released`."""

from gridforge._released import moved_names

__getattr__ = moved_names(__name__)
