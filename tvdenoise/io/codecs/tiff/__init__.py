"""TIFF, through tifffile. Each page is written back with its own tags, so ImageJ, OME and GeoTIFF files stay so."""

from .reader import read_header
from .writer import write

__all__ = ["read_header", "write"]
