"""From a utility's own files to a site: EPANET import, parameter fitting, checks."""
