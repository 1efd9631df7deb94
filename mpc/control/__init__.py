"""Estimator, modes, overrides and the control cycle. No network, disk or clock: time is an argument."""
