"""`wellmpc import-epanet`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson
from mpc.cli.output import Failure, console, print_json
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.commission.epanet.importer import Imported

PANEL = "Commission"


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .inp file.", show_default=False)],
    outlet: Annotated[
        str, typer.Option(metavar="NODE", help="The reservoir, tank or junction that the wells deliver to.")
    ],
    out: Annotated[Path, typer.Option(metavar="SITE", help="The site file to write.")],
    close: Annotated[
        list[str] | None,
        typer.Option(metavar="LINK", help="Leave out a pipe, valve or pump. Repeat for more."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace SITE if it exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Write a site file from the pipes and pumps of an EPANET model."""
    from importlib.util import find_spec

    if find_spec("epanet") is None:
        raise Failure(
            "This command needs owa-epanet, which comes ready built only for Python 3.11 and 3.12. "
            "Import with one of those, or build it with `pip install owa-epanet`."
        )

    from mpc.commission.epanet.importer import import_epanet
    from mpc.config.files.text import write_file

    if out.is_dir():
        raise InputError.at(out, "this is a folder", "Give --out a file's name, such as site.toml")
    if out.exists() and file.exists() and out.samefile(file):
        raise InputError.at(out, "this is the model itself", "Give --out another name, such as site.toml")
    if out.exists() and not force:
        raise InputError.at(out, "the file exists", "Give --out another name, or add --force to replace it")
    imported = import_epanet(file, outlet, close or ())
    write_file(out, imported.text)
    if as_json:
        print_json(_document(imported, out))
    else:
        _show(imported, out)


def _per_hour(flow: float | None) -> float | None:
    from mpc.units import HOUR

    return None if flow is None else flow * HOUR


def _document(imported: "Imported", out: Path) -> dict[str, object]:
    return {
        "site": str(out),
        "outlet_head_m": imported.site.outlet_head,
        "wells": {
            well.name: {
                "source": well.source,
                "pump": well.pump,
                "flow_m3_h": _per_hour(well.flow),
                "epanet_flow_m3_h": _per_hour(well.epanet_flow),
            }
            for well in imported.wells
        },
        "agrees_with_epanet": all(well.agrees for well in imported.wells),
        "assumed": imported.findings.assumed,
        "left_out": imported.findings.left_out,
        "to_fill_in": imported.findings.to_fill_in,
    }


def _show(imported: "Imported", out: Path) -> None:
    from rich import box
    from rich.table import Table

    from mpc.commission.epanet.importer import AGREEMENT

    screen = console()
    table = Table("Well", "Pump", box=box.SIMPLE_HEAD, title="Flow at full speed, m³/h", title_justify="left")
    for heading in ("This site", "EPANET"):
        table.add_column(heading, justify="right")
    for well in imported.wells:
        flows = [_per_hour(well.flow), _per_hour(well.epanet_flow)]
        table.add_row(well.name, well.pump, *("–" if flow is None else f"{flow:z.2f}" for flow in flows))
    screen.print(table)
    if apart := [well.name for well in imported.wells if well.epanet_flow is not None and not well.agrees]:
        screen.print(
            f"Warning: more than {AGREEMENT:.1%} from EPANET's flow: {', '.join(apart)}. "
            "See what was assumed and left out.\n",
            style="yellow",
        )
    for heading, notes in imported.findings.sections():
        screen.print(heading, style="bold")
        for note in notes:
            screen.print(f"  - {note}", soft_wrap=True)
    screen.print(f"\nWrote {out}. Fill it in, then run: wellmpc check {out}", soft_wrap=True)
