"""FITS, through astropy. Each picture's stored numbers are denoised, unscaled, and every other HDU is copied."""

from .codec import read, write

__all__ = ["read", "write"]
