"""The cluster, its topics, groups and messages."""
