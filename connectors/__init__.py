"""Everything that touches the outside: files, Kafka, monitoring and the command line."""
