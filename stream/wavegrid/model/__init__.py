"""Shared types: probes, messages, settings, centre lines, units and errors."""
