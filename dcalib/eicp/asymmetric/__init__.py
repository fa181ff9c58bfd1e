"""The DC formulations of the asymmetric problem, after Niu (2023)."""

from dcalib.eicp.asymmetric.formulations import DCP1, DCP2, DCP3

__all__ = ["DCP1", "DCP2", "DCP3"]
