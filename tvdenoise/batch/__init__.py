"""Which input goes to which output, and who runs it."""
