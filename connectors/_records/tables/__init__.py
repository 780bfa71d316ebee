"""From batches of messages to the tables that models take."""
