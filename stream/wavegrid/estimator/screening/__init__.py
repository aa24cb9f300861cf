"""Detects false reports before they reach the map, and reports them as anomalies."""
