"""Pictures of plans, fits and studies."""
