"""Reading matrices from files, and saving and loading results."""

from dcalib.io.matrices import read_matrix

__all__ = ["read_matrix"]
