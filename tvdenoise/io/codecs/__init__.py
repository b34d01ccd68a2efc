"""One module a format, each with two functions.

`read_header(file)` gives a `Picture` whose images have lazy samples, and `write(picture, file, encoding)` writes one.
"""
