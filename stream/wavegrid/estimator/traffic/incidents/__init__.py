"""Finds incidents: bottlenecks, closures and stopped vehicles."""
