"""The accuracy that a segment measures for itself, on vehicles that it predicted."""
