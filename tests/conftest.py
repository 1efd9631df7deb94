import os
import warnings
from importlib.util import find_spec

# Before numpy loads: tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

if find_spec("epanet") is None:
    warnings.warn("owa-epanet is not installed, so the tests against EPANET are left out", stacklevel=1)
    collect_ignore_glob = ["commission/*", "*/test_hydraulics.py"]
