"""Feedback between plans: at each scan, the least change of the plan's settings that holds the limits."""
