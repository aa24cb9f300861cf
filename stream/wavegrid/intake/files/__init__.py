"""Detects a file's format from its content and reads it as probes. Start at `read.py`."""
