"""Numbers, times and names as people write them, and what a field of them is for."""
