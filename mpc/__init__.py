"""Least-cost control of a groundwater well field. The public Python names are in `mpc.api`."""
