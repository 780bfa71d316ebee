"""From users' values to coordinates."""
