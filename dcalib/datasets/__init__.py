"""Test problems: generators that run anywhere, and loaders for the papers' own files."""

from dcalib.datasets.instance import Instance, QuadraticInstance
from dcalib.datasets.reference import (
    LARGER_NAMES,
    NEP_NAMES,
    QUADRATIC_NAMES,
    RAND_NAMES,
    SYMMETRIC_NAMES,
    load_asymmetric,
    load_matrix,
    load_quadratic,
    load_symmetric,
)

__all__ = [
    "LARGER_NAMES",
    "NEP_NAMES",
    "QUADRATIC_NAMES",
    "RAND_NAMES",
    "SYMMETRIC_NAMES",
    "Instance",
    "QuadraticInstance",
    "load_asymmetric",
    "load_matrix",
    "load_quadratic",
    "load_symmetric",
]
