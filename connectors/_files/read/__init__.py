"""One reader for each format, and the source that feeds their records to a pipeline."""
