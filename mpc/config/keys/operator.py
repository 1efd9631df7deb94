"""`[operator]`: the daemon's own OPC UA server."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mpc.config.keys.base import Keys, Number
from mpc.config.keys.plant import Endpoint, check_together


class OperatorKeys(Keys):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4841"
    anonymous_read: bool = True
    users_file: str | None = None
    certificate: str | None = None
    private_key: str | None = None
    trust_dir: str | None = None
    max_requests_per_s: Annotated[Number, Field(ge=1)] = 100.0

    @model_validator(mode="after")
    def _key_goes_with_certificate(self) -> Self:
        check_together(self, "certificate", "private_key")
        return self
