"""One kind of figure a file. None uses pyplot's state, so they are safe in any thread."""
