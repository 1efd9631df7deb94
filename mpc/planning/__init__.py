"""The K-step problem, its bound, and the choice of pumps."""
