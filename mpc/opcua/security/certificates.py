"""Making and reading certificates, and warning before they expire."""

import ipaddress
import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from mpc.config.errors import InputError
from mpc.config.site import Site
from mpc.opcua.security import files
from mpc.units import DAY

VALID_DAYS = 5 * 365
WARN_DAYS = 30
PRODUCT_URI = "urn:wellfield-mpc"


@dataclass(frozen=True, eq=False, repr=False)
class Identity:
    """A certificate and its private key."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey

    @property
    def uri(self) -> str:
        """The application's URI, which peers compare with the certificate's."""
        with suppress(x509.ExtensionNotFound, IndexError):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        return f"{PRODUCT_URI}:daemon"


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 fingerprint, which is what PLC tools show. Trust compares whole certificates."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _host_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    try:
        return x509.DNSName(host.encode("idna").decode())
    except ValueError:
        raise InputError.at(host, "this is not a host name", "Give a name or an IP address") from None


def new_identity(role: str, hosts: Iterable[str] = (), days: float = VALID_DAYS) -> Identity:
    """A self-signed application certificate with the extensions of OPC UA part 6, 6.2.2."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    machine = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"wellmpc {role}@{machine}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "wellfield-mpc"),
        ]
    )
    names = [_host_name(host) for host in dict.fromkeys([machine, "localhost", "127.0.0.1", *hosts])]
    uri = x509.UniformResourceIdentifier(f"urn:{machine}:wellfield-mpc:{role}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH])
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        # A PLC's clock is often hours off, or set to local time.
        .not_valid_before(now - timedelta(days=2))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectAlternativeName([uri, *names]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(purposes, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return Identity(certificate, key)


def save_identity(identity: Identity, certificate: Path, private_key: Path) -> None:
    pem = identity.private_key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    files.save(private_key, pem, secret=True)
    files.save(certificate, der(identity.certificate), secret=False)


def make_certificate(
    site: Site, *, renew: bool = False, hosts: Iterable[str] = (), days: float = VALID_DAYS
) -> bool:
    """Make the site's own certificate, and return whether it did.

    A new one loses the PLC's trust. So an existing one is replaced only with `renew`, and is then kept beside
    the new one.
    """
    paths = files.identity_files(site)
    if paths[0].exists() and not renew:
        return False
    served = urlsplit(site.operator.endpoint).hostname if site.operator else None
    identity = new_identity(
        "daemon", [*hosts, *([served] if served and served not in ("0.0.0.0", "::") else [])], days
    )
    for path in filter(Path.exists, paths):
        files.save(path.with_name(f"previous-{path.name}"), files.read_bytes(path, "Try again"), secret=True)
    save_identity(identity, *paths)
    return True


def parse_certificate(content: bytes) -> x509.Certificate:
    """Parse PEM or DER, and of a chain take the first. Raises `ValueError`."""
    if b"-----BEGIN" in content:
        return x509.load_pem_x509_certificate(content)
    length = int.from_bytes(content[2:4], "big") + 4  # DER begins with two bytes, and then two of length
    return x509.load_der_x509_certificate(content[:length])


def load_certificate(path: Path, remedy: str = "Check the path") -> x509.Certificate:
    try:
        return parse_certificate(files.read_bytes(path, remedy))
    except ValueError:
        raise InputError.at(path, "this is not a certificate", "Give an X.509 file, in DER or PEM") from None


def load_identity(certificate: Path, private_key: Path, remedy: str = "Check the path") -> Identity:
    public = load_certificate(certificate, remedy)
    content = files.read_bytes(private_key, remedy)
    pem = b"-----BEGIN" in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        key = load(content, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        cause = "this is not an RSA private key, or it has a passphrase"
        raise InputError.at(private_key, cause, "Give one in PEM or DER, readable by the daemon's user only")
    if key.public_key() != public.public_key():
        raise InputError.at(private_key, f"this key does not belong to {certificate}", "Give the pair")
    return Identity(public, key)


def _certificates_in_use(site: Site) -> dict[Path, str]:
    """The file of each certificate in use, with the way to replace it."""
    renew = f"{files.run_hint('certificate', site, ' --renew')}, restart, and have its peers trust it"
    replace = "Replace it and restart"
    used = {}
    if site.operator:
        used[files.identity_files(site, site.operator)[0]] = replace if site.operator.certificate else renew
    if (plant := site.plant) and plant.security != "none":
        used[files.identity_files(site, plant)[0]] = replace if plant.certificate else renew
        if plant.trust_dir:
            with suppress(OSError):
                used |= dict.fromkeys(sorted(site.resolve(plant.trust_dir).iterdir()), "Replace or remove it")
        else:
            used[files.pinned_file(site)] = f"Renew it in the PLC. {files.run_hint('trust', site)}"
        if plant.user_certificate:
            used[site.resolve(plant.user_certificate)] = replace
    return used


def certificate_warnings(site: Site, now: float) -> list[str]:
    """A sentence for each certificate in use that has expired or soon will. `now` is the real time."""
    warnings = []
    for path, remedy in _certificates_in_use(site).items():
        with suppress(InputError):  # whoever needs the file reports that it is unreadable
            end = load_certificate(path).not_valid_after_utc
            if (left := end.timestamp() - now) < WARN_DAYS * DAY:
                verb = "expires" if left > 0 else "expired"
                warnings.append(f"The certificate {path.name} {verb} on {end:%Y-%m-%d}. {remedy}.")
    return warnings
