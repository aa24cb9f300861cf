"""Joins the maps of a road's segments into one message for the road. Start at `joiner.py`."""
