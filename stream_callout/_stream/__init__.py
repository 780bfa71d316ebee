"""A record's arrival and departure, and the schedule of upkeep."""
