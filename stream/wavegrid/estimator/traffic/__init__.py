"""Derives status, queues, warnings, travel time and flow from each map. See `conditions.py`."""
