"""What a run over a file prints and writes."""
