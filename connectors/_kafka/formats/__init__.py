"""From a message's bytes to a value, through a Schema Registry if there is one."""
