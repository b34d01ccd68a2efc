"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays, through `zarr`. A store is a folder, but counts as one file."""

from .reader import read_header
from .writer import write

__all__ = ["read_header", "write"]
