"""Builds the settings of a session from the site file's `[plant]` table and the files that it names."""

import os
from functools import partial

from mpc.config.errors import InputError
from mpc.config.keys.plant import PlantKeys
from mpc.config.site import Site
from mpc.opcua.plant.session import ConnectionSettings
from mpc.opcua.security import files
from mpc.opcua.security.certificates import load_identity
from mpc.opcua.security.trust import Trust, pinned, trust_folder


def plant_keys(site: Site) -> PlantKeys:
    if site.plant is None:
        raise InputError.at(
            site.path, "there is no [plant] table", "Add one, with the PLC's endpoint and tags"
        )
    return site.plant


def _password(site: Site, keys: PlantKeys) -> str | None:
    if keys.password_file:
        return files.read_password(site.resolve(keys.password_file))
    if keys.password_env and not os.environ.get(keys.password_env):
        # The name is not repeated: it may be the password itself.
        cause = "the environment variable named here is not set"
        raise InputError.at(f"{site.path}: plant.password_env", cause, "Set it to the password")
    return os.environ[keys.password_env] if keys.password_env else None


def _trust(site: Site, keys: PlantKeys) -> Trust:
    if keys.trust_dir:
        return trust_folder(site.resolve(keys.trust_dir))
    remedy = f"{files.run_hint('trust', site)} to look at the PLC's certificate and pin it"
    return pinned(files.pinned_file(site), remedy)


def plant_connection(site: Site) -> ConnectionSettings:
    """The settings for a session with the plant. Raises `InputError` for a wrong file or variable."""
    keys = plant_keys(site)
    password = _password(site, keys)
    if keys.security == "none":
        return ConnectionSettings(keys.endpoint, keys.timeout, user=keys.user, password=password)
    make = f'{files.run_hint("certificate", site)} to make it, or set security = "none" in [plant]'
    identity = load_identity(
        *files.identity_files(site, keys), "Check the path" if keys.certificate else make
    )
    trust = partial(_trust, site, keys)
    trust()  # so that a wrong file is reported at the start
    user_identity = None
    if keys.user_certificate and keys.user_private_key:
        user_identity = load_identity(
            site.resolve(keys.user_certificate), site.resolve(keys.user_private_key)
        )
    return ConnectionSettings(
        keys.endpoint, keys.timeout, keys.security, identity, trust, keys.user, password, user_identity
    )
