"""Reading matrices from files, and saving and loading results."""

from dcalib.io.matrices import read_matrix
from dcalib.io.results import load_result, save_result

__all__ = ["load_result", "read_matrix", "save_result"]
