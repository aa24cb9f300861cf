"""Tells false reports from true ones before they reach the map, and names them."""
