"""A problem in the padded arrays that the kernels work on."""
