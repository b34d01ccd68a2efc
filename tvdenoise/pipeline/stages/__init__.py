"""What is done before and after the solve, one stage to a file. `pipeline/estimate.py` lists them in their order."""
