"""Compiled loops: arrays in, arrays out. They are written as plain Python, and `machinery` compiles and loads them."""
