"""Where a site keeps its certificates, keys and users, and how secrets are read."""

import shlex
from pathlib import Path

from mpc.config.errors import InputError
from mpc.config.files.text import read_text, write_file
from mpc.config.keys.operator import OperatorKeys
from mpc.config.keys.plant import PlantKeys
from mpc.config.site import Site

MAX_BYTES = 2**20


def security_dir(site: Site) -> Path:
    return site.state_dir / "security"


def identity_files(site: Site, keys: PlantKeys | OperatorKeys | None = None) -> tuple[Path, Path]:
    """Our certificate and private key: those that the table names, or else the site's own."""
    if keys and keys.certificate and keys.private_key:
        return site.resolve(keys.certificate), site.resolve(keys.private_key)
    return security_dir(site) / "certificate.der", security_dir(site) / "private-key.pem"


def pinned_file(site: Site) -> Path:
    """The file that holds the plant's certificate."""
    named = site.plant and site.plant.server_certificate
    return site.resolve(named) if named else security_dir(site) / "plant.der"


def users_file(site: Site) -> Path:
    named = site.operator and site.operator.users_file
    return site.resolve(named) if named else security_dir(site) / "users.json"


def run_hint(command: str, site: Site, rest: str = "") -> str:
    """A remedy that can be pasted into a shell."""
    return f"Run `wellmpc {command} {shlex.quote(str(site.path))}{rest}`"


def read_bytes(path: Path, remedy: str) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError.at(path, "there is no such file", remedy) from None
    except OSError as error:
        raise InputError.at(path, f"cannot be read: {error.strerror}", "Check its path and owner") from None
    if len(content) > MAX_BYTES:
        raise InputError.at(path, "the file is larger than 1 MB", "Check the path")
    return content


def save(path: Path, content: str | bytes, *, secret: bool) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError.at(path.parent, f"cannot be made: {error.strerror}", "Check its owner") from None
    write_file(path, content, mode=0o600 if secret else 0o644)


def read_password(path: Path) -> str:
    """The file's one line. Spaces count; line ends and blank lines do not."""
    lines = [line for line in read_text(path, max_bytes=MAX_BYTES).splitlines() if line.strip()]
    if len(lines) != 1:
        raise InputError.at(path, f"the file holds {len(lines)} lines", "Write the password alone in it")
    return lines[0]
