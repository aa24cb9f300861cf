"""Rebuilds the published tables of accuracy from clones of the public sources."""
