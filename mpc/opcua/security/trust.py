"""Decides which certificates of its peers the daemon trusts."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from mpc.config.errors import InputError
from mpc.opcua.security.certificates import load_certificate, thumbprint
from mpc.opcua.security.files import read_bytes


@dataclass(frozen=True)
class Trust:
    """Trusts these certificates, and with `authorities` also those that an authority among them issued."""

    certificates: tuple[x509.Certificate, ...]
    revocations: tuple[x509.CertificateRevocationList, ...]
    authorities: bool
    remedy: str

    def objection(self, certificate: x509.Certificate) -> str | None:
        """Why this certificate is not trusted, if it is not."""
        name = f"its certificate (thumbprint {thumbprint(certificate)})"
        issued = self.authorities and any(_issued(certificate, issuer) for issuer in self.certificates)
        if certificate not in self.certificates and not issued:
            return f"{name} is not trusted. {self.remedy}"
        for revoked in self.revocations:
            entry = revoked.get_revoked_certificate_by_serial_number(certificate.serial_number)
            if revoked.issuer == certificate.issuer and entry is not None:
                return f"{name} has been revoked"
        if not _current(certificate):
            start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
            return f"{name} is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}. Renew it, or set the clock"
        return None


def _current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    with suppress(ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        certificate.verify_directly_issued_by(issuer)
        return issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca and _current(issuer)
    return False


def pinned(path: Path, remedy: str) -> Trust:
    """Trust the one certificate in this file."""
    return Trust((load_certificate(path, remedy),), (), authorities=False, remedy=remedy)


def _revocations(path: Path) -> x509.CertificateRevocationList:
    content = read_bytes(path, "Check the path")
    try:
        return (x509.load_pem_x509_crl if b"-----BEGIN" in content else x509.load_der_x509_crl)(content)
    except ValueError:
        raise InputError.at(path, "this is not a revocation list", "Give one in DER or PEM") from None


def trust_folder(folder: Path, peer: str = "server") -> Trust:
    """Trust the certificates in this folder and those that they issued, less any that its lists revoke."""
    remedy = f"Put the {peer}'s certificate, or its issuer's, in {folder}"
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError.at(folder, f"cannot be read: {error.strerror}", "Check the path") from None
    certificates = [
        load_certificate(p) for p in paths if p.suffix.lower() in (".der", ".pem", ".crt", ".cer")
    ]
    if not certificates:
        raise InputError.at(folder, "there is no certificate in this folder", remedy)
    revocations = [_revocations(path) for path in paths if path.suffix.lower() == ".crl"]
    return Trust(tuple(certificates), tuple(revocations), authorities=True, remedy=remedy)
