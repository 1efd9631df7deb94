"""A simulated well field with its own physics and PLC, to test the controller against."""
