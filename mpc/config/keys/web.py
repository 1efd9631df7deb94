"""`[web]` and `[history]`."""

import re
from typing import Annotated

from pydantic import AfterValidator

from mpc.config.keys.base import Invalid, Keys, PositiveDuration, shown
from mpc.units import DAY, MINUTE


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*):([0-9]{1,5})", text)
    if match is None or int(match[2]) > 65535:
        raise Invalid(
            f"{shown(text)} is not an address and a port",
            'Write "127.0.0.1:8080" for this machine only, or "0.0.0.0:8080" for every network that it is on',
        )
    return match[1].strip("[]"), int(match[2])


def _checked(text: str) -> str:
    _address(text)
    return text


class WebKeys(Keys):
    listen: Annotated[str, AfterValidator(_checked)] = "127.0.0.1:8080"

    @property
    def address(self) -> tuple[str, int]:
        return _address(self.listen)


class HistoryKeys(Keys):
    sample: PositiveDuration = 5 * MINUTE
    keep: PositiveDuration = 400 * DAY
