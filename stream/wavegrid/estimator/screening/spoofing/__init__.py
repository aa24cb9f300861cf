"""Finds vehicles whose positions and speeds are false together, by what traffic cannot do."""
