"""A command's run: its plan, one file from input to output, the memory for that, tiles, and where the work is done."""
