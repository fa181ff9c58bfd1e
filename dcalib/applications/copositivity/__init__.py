"""Deciding whether a matrix is copositive, with a witness or a proof."""

from dcalib.applications.copositivity.check import CopositivityResult, check_copositive
from dcalib.applications.copositivity.clique import CliqueBounds, clique_bounds

__all__ = ["CliqueBounds", "CopositivityResult", "check_copositive", "clique_bounds"]
