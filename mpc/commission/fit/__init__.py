"""Aquifer and well parameters from a pumping test, a SCADA history or the daemon's own."""
