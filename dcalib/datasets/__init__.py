"""Test problems: generators that run anywhere, and loaders for the papers' own files."""

from dcalib.datasets.asymmetric import rand_instance, shifted_instance
from dcalib.datasets.constrained import random_piecewise, random_trust_region
from dcalib.datasets.copositive import horn_matrix, q_matrix
from dcalib.datasets.instance import Instance, QuadraticInstance
from dcalib.datasets.landscapes import tilted_ring
from dcalib.datasets.nep import (
    boundary_value,
    brusselator_2d,
    brusselator_wave,
    mixed_grid,
    olmstead,
    random_walk,
)
from dcalib.datasets.quadratic import quadratic_example, rand_quadratic, rand_symmetric_quadratic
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
from dcalib.datasets.symmetric import rand_symmetric

__all__ = [
    "Instance",
    "LARGER_NAMES",
    "NEP_NAMES",
    "QUADRATIC_NAMES",
    "QuadraticInstance",
    "RAND_NAMES",
    "SYMMETRIC_NAMES",
    "boundary_value",
    "brusselator_2d",
    "brusselator_wave",
    "horn_matrix",
    "load_asymmetric",
    "load_matrix",
    "load_quadratic",
    "load_symmetric",
    "mixed_grid",
    "olmstead",
    "q_matrix",
    "quadratic_example",
    "rand_instance",
    "rand_quadratic",
    "rand_symmetric",
    "rand_symmetric_quadratic",
    "random_piecewise",
    "random_trust_region",
    "random_walk",
    "shifted_instance",
    "tilted_ring",
]
