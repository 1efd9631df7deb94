"""The management limits of eq. 12: one file for each kind, listed in `kinds`."""
