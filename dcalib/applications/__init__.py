"""Ready-made DC programs: quadratic programs, copositivity, trust regions and denoising."""

from dcalib.applications.copositivity import CliqueBounds, clique_bounds
from dcalib.applications.denoising import Denoising
from dcalib.applications.image_quality import psnr, ssim
from dcalib.applications.piecewise import PiecewiseQuadratic
from dcalib.applications.quadratic_program import QuadraticProgram
from dcalib.applications.trust_region import TrustRegion

__all__ = [
    "CliqueBounds",
    "Denoising",
    "PiecewiseQuadratic",
    "QuadraticProgram",
    "TrustRegion",
    "clique_bounds",
    "psnr",
    "ssim",
]
