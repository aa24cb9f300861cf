"""Decodes records of GPS reports. Any bytes give either fixes or a reason for rejection."""
