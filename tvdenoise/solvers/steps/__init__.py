"""The pieces from which the methods make their steps: line solvers, linear solvers and warm starts."""
