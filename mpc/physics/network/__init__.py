"""Eqs. 3–5 for any network: from the pumps' flows to the heads and flows in the pipes."""
