"""A lower bound on the cost of any plan, where the problem is shown to be convex."""
