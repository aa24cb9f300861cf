"""The operators' web page, and the newest maps over HTTP."""

from wavegrid.dashboard.paced import show_live

__all__ = ["show_live"]
