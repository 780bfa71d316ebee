"""A model for each series: what it gives back, its heartbeat and its saved state."""
