"""Random sites under stress: is the controller ever worse than conventional control?"""
