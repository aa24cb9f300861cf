"""Switches for the parts of the default method, so that an ablation can show what each adds."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Ablation:
    oblique: bool = True
    """False: a rectangular grid, and a covariance with no wave speed."""
    truncated: bool = True
    """False: the convex nuclear norm."""
    sparse: bool = True
    low_rank: bool = True
    covariance: bool = True
    warm: bool = True
    screening: bool = True
    learning: bool = True
    correction: bool = True


NO_ABLATION = Ablation()
