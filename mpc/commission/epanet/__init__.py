"""From an EPANET model to a site file."""
