"""Saved models, and how a new owner takes them over."""
