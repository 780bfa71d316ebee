"""Metrics, health and alerts."""
