import logging
import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from mpc.config.errors import InputError
from mpc.control.link import LinkError
from mpc.opcua.plant.client import OpcUaLink
from mpc.opcua.security import files
from mpc.opcua.security.certificates import (
    certificate_warnings,
    der,
    make_certificate,
    new_identity,
    save_identity,
    thumbprint,
)
from mpc.opcua.security.trust import trust_folder
from mpc.units import DAY
from tests.opcua.daemon import client_identity
from tests.opcua.plc import PASSWORD, site_in

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture
def secure(plc, tmp_path):
    """A site with the default security, our certificate, and the PLC's pinned."""

    def secure(**plant):
        site = site_in(tmp_path, plc.port, plant={"security": None, **plant})
        save_identity(client_identity(), *files.identity_files(site))
        files.save(files.pinned_file(site), der(plc.identity.certificate), secret=False)
        return site

    return secure


async def channel_of(plc, site):
    link = OpcUaLink(site)
    await link.connect()
    policy = plc.server.bserver.clients[-1].processor._connection.security_policy
    assert (await link.read(0)).head[0] == 10
    await link.close()
    return policy.Mode.name, policy.URI.split("#")[1]


async def test_the_default_is_the_strongest_encryption_on_offer(plc, secure):
    assert await channel_of(plc, secure()) == ("SignAndEncrypt", "Aes256_Sha256_RsaPss")
    assert (await channel_of(plc, secure(security="sign")))[0] == "Sign"


async def test_a_plant_without_encryption_is_not_used_instead(plc, secure, monkeypatch):
    monkeypatch.setattr(plc.server.iserver, "endpoints", plc.server.iserver.endpoints[:1])
    with pytest.raises(LinkError, match=r'does not offer "sign_and_encrypt".*None/None'):
        await OpcUaLink(secure()).connect()


async def test_an_unknown_server_gets_no_password_until_it_is_pinned(plc, secure, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    site = secure(user="mpc", password_env="PLC_PASSWORD")
    files.pinned_file(site).write_bytes(der(client_identity().certificate))
    link = OpcUaLink(site)
    with pytest.raises(
        LinkError, match=f"{thumbprint(plc.identity.certificate)}.*not trusted.*wellmpc trust"
    ):
        await link.connect()
    assert plc.logins == []
    files.pinned_file(site).write_bytes(plc.identity.certificate.public_bytes(serialization.Encoding.PEM))
    await link.connect()
    await link.close()
    assert plc.logins[0][0] == "mpc"


async def test_a_plant_that_distrusts_us_is_explained(plc, secure):
    async def distrust(certificate, application):
        raise ua.uaerrors.BadCertificateUntrusted

    plc.server.iserver.certificate_validator = distrust
    with pytest.raises(
        LinkError, match=f"not trust our certificate.*{thumbprint(client_identity().certificate)}"
    ):
        await OpcUaLink(secure()).connect()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_a_password_file_may_come_from_windows(plc, secure, tmp_path, encoding):
    (tmp_path / "secret").write_bytes(f"{PASSWORD}\r\n\r\n".encode(encoding))
    await channel_of(plc, secure(user="mpc", password_file="secret"))
    assert plc.logins[0][0] == "mpc"


async def test_a_wrong_password_is_in_no_message_and_no_log(secure, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "secret").write_text("hemmelig")
    link = OpcUaLink(secure(user="mpc", password_file="secret"))
    with pytest.raises(LinkError, match="Check the user and password") as failure:
        await link.connect()
    assert "hemmelig" not in f"{failure.value} {caplog.text} {vars(link)}"


async def test_a_certificate_can_be_the_user(plc, secure, tmp_path):
    save_identity(plc.identity, tmp_path / "user.der", tmp_path / "user.pem")
    await channel_of(plc, secure(user_certificate="user.der", user_private_key="user.pem"))
    assert plc.logins == [(None, der(plc.identity.certificate))]


async def test_each_missing_file_names_the_command_that_makes_it(tmp_path):
    site = site_in(tmp_path, plant={"security": None})
    with pytest.raises(InputError, match="wellmpc certificate"):
        OpcUaLink(site)
    make_certificate(site)
    with pytest.raises(InputError, match="wellmpc trust"):
        OpcUaLink(site)
    files.identity_files(site)[0].write_bytes(der(client_identity().certificate))
    with pytest.raises(InputError, match="does not belong to"):
        OpcUaLink(site)
    for plant, cause in (({"password_file": "gone"}, "gone"), ({"password_env": "NOT_SET_HERE"}, "not set")):
        with pytest.raises(InputError, match=cause):
            OpcUaLink(site_in(tmp_path, plant={"user": "mpc", **plant}))


async def test_a_trust_folder_believes_what_its_authority_issued(plc, tmp_path):
    key, now = client_identity().private_key, datetime.now(UTC)
    authority = x509.Name.from_rfc4514_string("CN=Waterworks CA")

    def issue(serial, signer=key, days=9):
        name = x509.Name.from_rfc4514_string("CN=PLC") if serial > 1 else authority
        builder = x509.CertificateBuilder(authority, name, key.public_key(), serial)
        builder = builder.not_valid_before(now - timedelta(9)).not_valid_after(now + timedelta(days))
        return builder.add_extension(x509.BasicConstraints(serial == 1, None), True).sign(
            signer, hashes.SHA256()
        )

    revoked = x509.RevokedCertificateBuilder(3, now).build()
    listing = x509.CertificateRevocationListBuilder(authority, now, now, revoked_certificates=[revoked])
    (tmp_path / "ca.der").write_bytes(der(issue(1)))
    (tmp_path / "ca.crl").write_bytes(
        listing.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER)
    )
    trust = trust_folder(tmp_path)
    assert trust.objection(issue(2)) is None
    assert "revoked" in trust.objection(issue(3))
    assert "valid only" in trust.objection(issue(4, days=-1))
    assert "not trusted" in trust.objection(issue(5, signer=plc.identity.private_key))


async def test_expiry_is_announced_a_month_ahead(secure):
    site = secure()
    files.pinned_file(site).write_bytes(der(new_identity("plc", days=100).certificate))
    now = time.time()
    assert certificate_warnings(site, now + 69 * DAY) == []
    (soon,) = certificate_warnings(site, now + 71 * DAY)
    assert "plant.der expires on" in soon
    ours, theirs = certificate_warnings(site, now + 2000 * DAY)
    assert "--renew" in ours and "plant.der expired on" in theirs
