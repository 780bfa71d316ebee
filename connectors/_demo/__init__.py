"""The demo: labelled streams through the real Kafka worker, on an embedded broker."""
