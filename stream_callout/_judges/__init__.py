"""The judge of records and the judge of a series. Others use them through `choice` alone."""
