"""A file to pixels and metadata, and back. Knows no solver."""
