"""The operator server's users: a JSON file of roles and salted scrypt hashes."""

import hashlib
import hmac
import json
import secrets
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from mpc.config.errors import InputError, suggest
from mpc.config.files.text import read_text
from mpc.config.keys.base import Keys
from mpc.config.site import Site
from mpc.opcua.security import files

Role = Literal["viewer", "operator"]
LEAST_PASSWORD = 8
_LONGEST_NAME = 64
_SCHEME = "scrypt-32768-8-1"


class UserAccount(Keys):
    """One user's entry in the file. `password` is its scheme, salt and hash."""

    role: Role
    password: Annotated[str, Field(pattern=rf"^{_SCHEME}\$[0-9a-f]{{32}}\$[0-9a-f]{{64}}$", repr=False)]


def _hash(password: str, salt: bytes) -> str:
    # Keyboards differ in how they compose "å".
    text = unicodedata.normalize("NFC", password).encode(errors="replace")
    digest = hashlib.scrypt(text, salt=salt, n=32768, r=8, p=1, maxmem=2**26, dklen=32)
    return f"{_SCHEME}${salt.hex()}${digest.hex()}"


def verify(account: UserAccount | None, password: str) -> bool:
    """Whether the password is right. It is slow on purpose, and as slow for a user that does not exist."""
    salt = bytes.fromhex(account.password.split("$")[1]) if account else bytes(16)
    return hmac.compare_digest(_hash(password, salt), account.password if account else "")


def read_users(path: Path) -> dict[str, UserAccount]:
    try:
        path.stat()
    except FileNotFoundError:
        return {}
    except OSError:
        pass  # reading it names the cause
    try:
        return TypeAdapter(dict[str, UserAccount]).validate_json(read_text(path, max_bytes=files.MAX_BYTES))
    except ValueError:
        remedy = "Restore it, or remove it and add the users again with `wellmpc user`"
        raise InputError.at(path, "this is not a users file", remedy) from None


def _save(site: Site, users: Mapping[str, UserAccount]) -> None:
    document = {name: account.model_dump() for name, account in sorted(users.items())}
    files.save(files.users_file(site), json.dumps(document, indent=2) + "\n", secret=True)


def check_name(name: str) -> None:
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable() and name == name.strip()):
        remedy = f"Use 1 to {_LONGEST_NAME} printable characters, with no space at either end"
        raise InputError.at("NAME", "this is not a user name", remedy)


def set_user(site: Site, name: str, password: str, role: Role) -> None:
    """Add a user, or replace one. A running daemon follows at once."""
    check_name(name)
    if len(password) < LEAST_PASSWORD:
        raise InputError.at("password", "it is too short", f"Use at least {LEAST_PASSWORD} characters")
    account = UserAccount(role=role, password=_hash(password, secrets.token_bytes(16)))
    _save(site, read_users(files.users_file(site)) | {name: account})


def remove_user(site: Site, name: str) -> None:
    users = read_users(files.users_file(site))
    if users.pop(name, None) is None:
        remedy = suggest(name, users) if users else "There are no users yet"
        raise InputError.at(files.users_file(site), f"there is no user {name!r}", remedy)
    _save(site, users)
