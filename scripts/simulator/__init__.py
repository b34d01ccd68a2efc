"""Pictures and noise as they really arise, each with its truth, for fitting the noise estimator and --refine.

All values are in stored levels: 0 to 255 for an ordinary picture, and more for a deep one. When a network misjudges
a kind of picture, add that kind here, and run scripts/fit_estimator.py or scripts/fit_refiner.py again.
"""
