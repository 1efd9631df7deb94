"""How near `wellmpc fit` comes to the aquifer of the simulated plant, beside pastas."""
