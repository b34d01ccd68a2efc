"""The `compare` and `sweep` experiments on one picture."""
