"""The noise level and the choice of λ."""
