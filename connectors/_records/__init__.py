"""The steps between a source and a sink, which files and Kafka share."""
