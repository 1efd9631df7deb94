"""`[operator]`: the daemon's own OPC UA server."""

from typing import Self

from pydantic import model_validator

from mpc.config.keys.base import Keys
from mpc.config.keys.plant import Endpoint, check_together


class OperatorKeys(Keys):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
    anonymous_read: bool = True
    users_file: str | None = None
    certificate: str | None = None
    private_key: str | None = None

    @model_validator(mode="after")
    def _key_goes_with_certificate(self) -> Self:
        check_together(self, "certificate", "private_key")
        return self
