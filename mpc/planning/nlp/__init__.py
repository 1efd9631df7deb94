"""The smooth problem as IPOPT sees it, and the rounds that settle what IPOPT does not see."""
