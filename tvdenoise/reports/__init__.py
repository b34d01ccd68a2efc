"""Plots, sheets and tables, made from histories and arrays."""
