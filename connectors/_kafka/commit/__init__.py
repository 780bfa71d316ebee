"""Makes output and offsets durable."""
