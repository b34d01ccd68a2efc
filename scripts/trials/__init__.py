"""Simulated cases whose right answer is known, for each decision that has a threshold. fit_thresholds.py runs them.

A trial draws a case, and returns what the package's answer to it costs under the thresholds of the moment.
"""
