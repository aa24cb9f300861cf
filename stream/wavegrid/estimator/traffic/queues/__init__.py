"""Detects queues and tracks them from map to map. Start at `detector.py`."""
