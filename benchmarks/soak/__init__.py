"""Random problems as users write them, each judged by evidence that does not come from `solve`."""
