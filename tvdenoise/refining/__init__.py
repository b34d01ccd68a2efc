"""The fitted network that corrects a TV result: what it sees, its layers and weights, and how it is run."""
