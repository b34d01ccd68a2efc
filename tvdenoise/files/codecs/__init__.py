"""One module a format, each with a `read` and a `write`."""
