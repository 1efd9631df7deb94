"""`wellmpc run`"""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mpc.cli.options import SiteFile, open_site
from mpc.cli.output import Failure

if TYPE_CHECKING:
    from mpc.control.orders import RequestedMode
    from mpc.daemon.service import Daemon

PANEL = "Run"


def command(
    site_file: SiteFile,
    mode: Annotated[
        Literal["off", "advisory", "auto"] | None,
        typer.Option(help="Request this mode as an operator would; auto also clears a latched fallback."),
    ] = None,
) -> None:
    """Run the daemon against the site's PLC, until SIGINT or SIGTERM. SIGHUP reloads the site file."""
    import signal

    # Until the event loop takes the signals over, there is nothing to clean up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _exit_now())
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from mpc.daemon.log import configure
    from mpc.daemon.service import Daemon
    from mpc.daemon.store_file import StoreError

    configure()
    daemon = Daemon(open_site(site_file, lenient=True))
    try:
        asyncio.run(_serve(daemon, mode))
    except StoreError as error:
        raise Failure(str(error)) from None
    if daemon.solving:  # tearing the interpreter down under a running solve can crash it
        _exit_now()


def _exit_now() -> None:
    import os

    os._exit(0)


async def _serve(daemon: "Daemon", mode: "RequestedMode | None") -> None:
    import asyncio
    import signal

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.reload)
    await daemon.run(mode)
