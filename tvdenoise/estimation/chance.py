"""How far a measurement must be from what chance gives, before it is believed."""

BEYOND_CHANCE = 4.0  # standard errors. Chance alone goes so far in one direction once in 30,000 times


def energy_beyond_chance(terms: int) -> float:
    """The mean square of so many Gaussian terms that is as rare, over its usual value (Wilson and Hilferty, 1931)."""
    variance = 2 / (9 * terms)
    return float((1 - variance + BEYOND_CHANCE * variance**0.5) ** 3)
