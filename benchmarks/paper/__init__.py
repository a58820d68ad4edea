"""Every results figure of the paper, and its observations held against the numbers."""
