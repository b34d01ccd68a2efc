"""Compiled loops: arrays in, arrays out. They are written as plain Python, and `jit` compiles and loads them."""
