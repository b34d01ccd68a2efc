"""What is done before and after the solve, one stage to a file. `restore/measure.py` lists them in their order."""
