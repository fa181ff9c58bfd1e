"""Whole spectra: enumeration of supports, and a search from many starts."""
