"""`[operator]`: the daemon's own OPC UA server."""

from mpc.config.keys.base import Keys
from mpc.config.keys.plant import Endpoint


class OperatorKeys(Keys):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
