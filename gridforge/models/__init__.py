"""Horizontal and vertical fits: a trend plus collocation."""
