"""The test rig: fault scenarios, played on the simulated plant against the real daemon."""
