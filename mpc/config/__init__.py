"""Reads users' files into one validated, frozen `Site`."""
