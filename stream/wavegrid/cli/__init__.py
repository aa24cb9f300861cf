"""The `wavegrid` command."""
