"""OPC UA: the client to the plant, the server for operators, and their certificates."""

import logging

# asyncua logs whole requests, passwords included, and a traceback for every lost link.
# Its failures reach us as exceptions, and we report those in our own words.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
