"""Which pumps run in which steps."""
