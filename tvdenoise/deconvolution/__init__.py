"""Undoing a known blur: its kernel, its penalties, its problem with the gap, and its solver."""
