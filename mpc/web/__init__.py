"""The read-only page, its JSON API, health and metrics."""
