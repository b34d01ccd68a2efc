"""Measuring the noise, and choosing λ for it."""
