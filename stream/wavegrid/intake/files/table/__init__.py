"""Parses tables: finds the header, and reads numbers, times and names in any spelling."""
