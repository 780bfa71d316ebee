"""From a message to flat records."""
