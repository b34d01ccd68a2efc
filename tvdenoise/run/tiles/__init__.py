"""Solve a plane or a volume that does not fit in memory in overlapping tiles, and prove the gap of the whole."""
