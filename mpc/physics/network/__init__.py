"""Eq. 3, eq. 4 and eq. 5 for any network: from the pumps' flows to the heads and flows in the pipes."""
