"""Closed-loop simulation, the paper's tables, plots and reports."""
