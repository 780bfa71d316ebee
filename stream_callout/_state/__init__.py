"""The window's arrays and scales."""
