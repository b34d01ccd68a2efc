"""TIFF, through tifffile. Each page is written back with its own tags, so ImageJ, OME and GeoTIFF files stay so.

A file whose own header or tags point into it, such as Micro-Manager's, is copied whole, with new pixels in place.
"""

from .reader import read_header
from .writer import write

__all__ = ["read_header", "write"]
