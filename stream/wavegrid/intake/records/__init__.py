"""Decodes records of GPS and detectors. Any bytes give either reports or a reason for rejection."""
