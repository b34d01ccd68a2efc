"""One file: its request, its memory, reading, recording and writing."""
