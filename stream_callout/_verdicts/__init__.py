"""Outlier or not, and of which type."""
