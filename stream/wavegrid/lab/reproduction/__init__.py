"""Rebuilds the tables of the README from clones of the public sources."""
