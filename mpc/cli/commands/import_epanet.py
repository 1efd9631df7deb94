"""`wellmpc import-epanet`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.output import Failure, console, print_json
from mpc.cli.termination import unwind_on_termination
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.commission.epanet.comparison import ComparedPump, ComparedWell
    from mpc.commission.epanet.importer import Imported

PANEL = "Commission"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .inp file.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="SITE", help="The site file to write.")],
    outlet: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NODE",
            help="Cut the model at this node. Repeat for more. Without it, the whole model is taken.",
        ),
    ] = None,
    close: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="Leave out a pipe, valve or pump. Repeat for more."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace SITE if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a site file from an EPANET model, or from a part of one."""
    from importlib.util import find_spec

    if find_spec("epanet") is None:
        raise Failure(
            "This command needs owa-epanet, which comes ready built only for Python 3.11 and 3.12. "
            "Import with one of those, or build it with `pip install owa-epanet`."
        )

    from mpc.commission.epanet.importer import import_epanet

    unwind_on_termination()
    _check_free(out, file, force)
    network = out.with_name(f"{out.stem}.network.toml")
    imported = import_epanet(file, outlet or (), close or (), network.name)
    if imported.network_text is not None:
        _check_free(network, file, force)
    _write(imported, out, network)
    written = None if imported.network_text is None else network
    if as_json:
        print_json(_document(imported, out, written))
    else:
        _show(imported, out, written)


def _check_free(path: Path, model: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError.at(path, "this is a folder", "Give --out a file's name, such as site.toml")
    if path.exists() and model.exists() and path.samefile(model):
        raise InputError.at(path, "this is the model itself", "Give --out another name, such as site.toml")
    if path.exists() and not force:
        raise InputError.at(path, "the file exists", "Give --out another name, or add --force to replace it")


def _write(imported: "Imported", out: Path, network: Path) -> None:
    """Both files, or neither."""
    from mpc.config.files.text import write_file

    if imported.network_text is None:
        write_file(out, imported.text)
        return
    before = network.read_bytes() if network.exists() else None
    write_file(network, imported.network_text)
    try:
        write_file(out, imported.text)
    except BaseException:
        if before is None:
            network.unlink()
        else:
            write_file(network, before)
        raise


def _per_hour(flow: float | None) -> float | None:
    from mpc.units import HOUR

    return None if flow is None else flow * HOUR


def _flows(of: "ComparedPump | ComparedWell") -> dict[str, float | None]:
    return {"flow_m3_h": _per_hour(of.flow), "epanet_flow_m3_h": _per_hour(of.epanet_flow)}


def _document(imported: "Imported", out: Path, network: Path | None) -> dict[str, object]:
    site = imported.site
    start = imported.start.replace(tzinfo=site.zone).timestamp()
    return {
        "site": str(out),
        "network_file": network and str(network),
        "start": imported.start.isoformat(),
        "outlet_head_m": site.outlets[0].head.at(start) if len(site.outlets) == 1 else None,
        "wells": {
            well.name: {
                "source": well.source,
                "pump": well.pumps[0].id,
                **_flows(well),
                "pumps": {pump.id: _flows(pump) for pump in well.pumps},
            }
            for well in imported.wells
        },
        "agrees_with_epanet": all(well.agrees for well in imported.wells),
        "warnings": imported.findings.warnings,
        "assumed": imported.findings.assumed,
        "left_out": imported.findings.left_out,
        "to_fill_in": imported.findings.to_fill_in,
    }


def _show(imported: "Imported", out: Path, network: Path | None) -> None:
    from rich import box
    from rich.table import Table

    from mpc.commission.epanet.comparison import AGREEMENT

    screen = console()
    table = Table("Well", "Pump", box=box.SIMPLE_HEAD, title="Flow at full speed, m³/h", title_justify="left")
    for heading in ("This site", "EPANET"):
        table.add_column(heading, justify="right")
    pumps = [(well.name, pump) for well in imported.wells for pump in well.pumps]
    for name, pump in pumps:
        flows = [_per_hour(pump.flow), _per_hour(pump.epanet_flow)]
        table.add_row(name, pump.id, *("–" if flow is None else f"{flow:z.2f}" for flow in flows))
    screen.print(table)
    if apart := [pump.id for _, pump in pumps if pump.flow is not None and not pump.agrees]:
        screen.print(
            f"Warning: more than {AGREEMENT:.1%} from EPANET's flow: {', '.join(apart)}. "
            "See what was assumed and left out.\n",
            style="yellow",
        )
    for heading, notes in imported.findings.sections():
        screen.print(heading, style="bold")
        for note in notes:
            screen.print(f"  - {note}", soft_wrap=True)
    files = f"{out} and {network}" if network else out
    screen.print(f"\nWrote {files}. Fill in what is marked, then run: wellmpc check {out}", soft_wrap=True)
