"""Made by scripts/fit_thresholds.py, from simulated cases. Do not edit it by hand."""

# How noise grows with brightness
LEAST_GROWTH = 2.81  # of the variance, from the darkest bin to the brightest
MOST_MISFIT = 0.761  # of the model, in units of the bins' errors
MOST_COLOUR = 1.85  # the energy at middle frequencies over that at high ones
MOST_ZEROS = 0.118  # of the pixels, in speckle
BUSY = 2.73  # times the noise; a cell with more in its coarse band is left out
SYSTEMATIC_ERROR = 0.15  # of a bin's level, which more cells do not lessen
CLIPPED = 1.25  # deviations from a clipped white, within which a bin is left out

# The level of white noise
CALM_SHARE = 0.228  # of the cells, in which it is measured

# SURE
USUAL_LAM = 1.0  # times the noise: where the search starts
NUDGE = 0.0465  # ε: small enough for a derivative, and large enough to show in a rough solve
NUDGE_FOR_TIES = 1.96  # more, times the fraction of neighbours that are equal

# How much of white noise TV removes
REMOVAL_CURVE = 0.604  # the second term of its exponent

# Removing specks
SPECK_HEIGHT = 0.0358  # of the range at least, so that a clean picture keeps its faint points
SPECK_OVER_SPREAD = 0.394  # times the neighbours' spread on top, as texture's own peaks have
SPECK_WINGS = 0.228  # of its height; a lens gives a point's neighbours more
CLUSTER_WEAKEST = 0.383  # of its brightest neighbour's height, for a pixel to belong to it
CLUSTER_WINGS = 0.0552  # as SPECK_WINGS, for a cluster

# Recognising salt and pepper
SPECK_FAR = 0.251  # of the range, from a speck to its surroundings
SPECK_NEAR = 0.0394  # of the range from its end, within which other lone pixels are counted
OVER_CONTINUUM = 6.71  # times as many must be at the very end
CLUMPING = 0.247  # by which a speck's neighbours are more often specks than other pixels are

# Bright targets
TARGET_HEIGHT = 3.69  # times the picture's usual range

# Padding
PADDING_EVIDENCE = 0.378  # how solid its regions are, times how clear the data stand of it

# Colour mosaics
BETWEEN_GREENS = 0.134  # of a Bayer pattern's energy, at most
LEAST_CROSSED = 0.347  # of a longer pattern's energy is not that of stripes

# Separate channels
SEPARATE = 0.908  # their variation, over that of the opponent ones

# Zones of equal noise
ALIKE = 1.31  # the ratio of two levels that still share a λ

# Noise that changes from place to place
UNEVEN_SCATTER = 0.476  # of the spread of the blocks' levels is left round the smooth map
