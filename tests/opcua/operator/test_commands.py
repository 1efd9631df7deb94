import asyncio
import json
import stat

import pytest
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.cli.output import Failure
from mpc.config.errors import InputError
from mpc.control.orders import Override, OverrideDemand, OverrideWell, ReleaseDemand, ReleaseWell, SetMode
from mpc.control.status import Alarm
from mpc.opcua.security import files
from mpc.opcua.security.certificates import der, thumbprint
from mpc.opcua.security.users import read_users, verify
from tests.opcua.daemon import NOW
from tests.opcua.plc import PASSWORD, WELLS, site_document, site_in
from tests.support import free_port, wellmpc, write_site

pytestmark = pytest.mark.asyncio(loop_scope="module")
A = WELLS[0]


async def run(*arguments, password=PASSWORD):
    """In a thread, since the server shares this event loop."""
    words = list(map(str, arguments))
    options = {"env": {"WELLMPC_PASSWORD": password}, "catch_exceptions": False}
    result = await asyncio.to_thread(CliRunner().invoke, build_app(words[0]), words, **options)
    assert result.exit_code == 0, result.output
    return result.stdout


async def test_status_for_a_person_and_for_a_script(daemon):
    await daemon.publish(
        overrides={A: Override("setting", 0.7, "[bold]bo", NOW, NOW + 60)},
        alarms=(Alarm("trip", A, "alarm", "A pump has tripped", NOW),),
    )
    text = await run("status", daemon.site.path)
    for part in (
        "fallback (auto requested). The link is lost",
        "A pump has tripped",
        "12.50",
        "70 % by [bold]bo",
    ):
        assert part in text
    certificate = files.identity_files(daemon.site)[0]
    arguments = ("status", daemon.site.operator.endpoint, "--server-certificate", certificate, "--json")
    status = json.loads((await asyncio.to_thread(wellmpc, *arguments)).stdout)
    assert (status["mode"], status["epsilon"], list(status["wells"])) == ("fallback", None, WELLS)
    assert status["wells"][A]["override_until"] == "2025-06-15T15:07:40+00:00"
    assert status["wells"][WELLS[1]]["head_m"] is None


@pytest.mark.parametrize(
    ("words", "order"),
    [
        (f"override {A} --setting 75 --for 2h", OverrideWell(A, "setting", 0.75, 7200)),
        (f"override {A} --flow 36", OverrideWell(A, "flow", pytest.approx(0.01), None)),
        (f"override {A} --off", OverrideWell(A, "off", 0, None)),
        ("override --demand 72 --for 90s", OverrideDemand(pytest.approx(0.02), 90)),
        (f"release {A}", ReleaseWell(A)),
        ("release --demand", ReleaseDemand()),
        ("mode advisory", SetMode("advisory")),
    ],
)
async def test_a_command_gives_its_order(daemon, words, order):
    command, *rest = words.split()
    status = json.loads(await run(command, daemon.site.path, *rest, "--user", "anna", "--json"))
    assert daemon.orders == [(order, "anna")]
    assert status["wells"][A]["override_kind"] == getattr(order, "kind", "none")


@pytest.mark.parametrize(
    ("words", "error", "message"),
    [
        ("override Nowhere --off --user anna", InputError, "There is no well Nowhere"),
        (f"override {A} --setting nan --user anna", InputError, "from 0 to 100"),
        (f"override {A} --off --flow 3 --user anna", InputError, "one of --off"),
        (f"override {A} --demand 3 --user anna", InputError, "--demand alone"),
        (f"override {A} --off --for 0s --user anna", InputError, "above zero"),
        ("release --user anna", InputError, "a well or --demand"),
        ("mode off", InputError, "--user"),
        ("mode off --user vera", Failure, "operator role"),
    ],
)
async def test_a_wrong_command_says_why(daemon, words, error, message):
    command, *rest = words.split()
    with pytest.raises(error, match=message):
        await run(command, daemon.site.path, *rest)
    assert daemon.orders == []


async def test_the_client_checks_whom_it_talks_to(daemon, plc, tmp_path):
    other = tmp_path / "other.der"
    other.write_bytes(der(plc.identity.certificate))
    with pytest.raises(Failure, match="not trusted"):
        await run("status", daemon.site.path, "--server-certificate", other)
    with pytest.raises(InputError, match="--server-certificate"):
        await run("status", daemon.site.operator.endpoint)
    with pytest.raises(Failure, match="nothing listens there"):
        await run("status", f"opc.tcp://127.0.0.1:{free_port()}", "--server-certificate", other)


async def test_a_certificate_is_made_once_and_its_key_is_private(tmp_path):
    path = write_site(tmp_path, site_document())
    first, again, renewed = [
        json.loads(await run("certificate", path, "--json", *more)) for more in ((), (), ("--renew",))
    ]
    assert first["thumbprint"] == again["thumbprint"] != renewed["thumbprint"]
    keys = list(tmp_path.rglob("*private-key.pem"))
    assert [stat.S_IMODE(key.stat().st_mode) for key in keys] == [0o600] * 2


async def test_only_a_confirmed_certificate_is_pinned(plc, tmp_path):
    path = write_site(tmp_path, site_document(plc.port, plant={"security": None}))
    pin, shown = files.pinned_file(site_in(tmp_path)), thumbprint(plc.identity.certificate)
    with pytest.raises(InputError, match=shown):
        await run("trust", path)
    with pytest.raises(Failure, match="Nothing was pinned"):
        await run("trust", path, "--thumbprint", "00" * 20)
    assert not pin.exists()
    await run("trust", path, "--thumbprint", bytes.fromhex(shown).hex(":"))
    assert pin.read_bytes() == der(plc.identity.certificate)


async def test_users_are_added_changed_and_removed(tmp_path):
    path, users = write_site(tmp_path, site_document()), files.users_file(site_in(tmp_path))
    with pytest.raises(InputError, match="too short"):
        await run("user", path, "Søren", password="kort")
    await run("user", path, "Søren", "--role", "operator")
    listed = await run("user", path, "Søren", "--json", password="a newer one")
    assert json.loads(listed) == {"users": {"Søren": "operator"}}
    assert [verify(read_users(users)["Søren"], tried) for tried in (PASSWORD, "a newer one")] == [False, True]
    assert stat.S_IMODE(users.stat().st_mode) == 0o600
    assert "no users" in await run("user", path, "Søren", "--remove")
    users.write_text("{")
    with pytest.raises(InputError, match="not a users file"):
        await run("user", path, "Søren")
    assert users.read_text() == "{"
