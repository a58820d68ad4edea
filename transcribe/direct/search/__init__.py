"""The start generators, and the way from a start to an optimum on a coarse mesh."""
