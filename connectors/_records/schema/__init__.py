"""Which field has which role."""
