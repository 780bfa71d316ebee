"""Prometheus as a source of records."""
