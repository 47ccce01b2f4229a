"""Whole jobs: files and options in, and a bundle or an adjustment out."""
