"""`wellmpc fit`."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpc.cli.options import AsJson, SiteFile, open_site
from mpc.cli.output import console, print_json
from mpc.commission.fit.timing import Timing
from mpc.config.errors import InputError

if TYPE_CHECKING:
    from mpc.commission.fit.history import History
    from mpc.commission.fit.result import Fit
    from mpc.config.files.tables.times import TimeHints
    from mpc.config.keys.files import ReadingsKeys
    from mpc.config.site import Site

PANEL = "Commission"


class _Order(StrEnum):
    day_first = "day_first"
    month_first = "month_first"


def command(
    site_file: SiteFile,
    history: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A pumping test or SCADA export. Without it, the daemon's history."
        ),
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="Keep this key's value, as in W1.rest_head_m.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="HEADING=MEANING", help='What a column holds, as in "LT101=W1.head_m".'
        ),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Of the file's times, if not the site's.")
    ] = None,
    date_order: Annotated[_Order | None, typer.Option(help="For dates such as 01/02/2025.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="For numbers such as 1,234.")] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A workbook's sheet, or a list in JSON: one, or one for each file."
        ),
    ] = None,
    heading_line: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The line of the headings, if they are not found.")
    ] = None,
    good_quality: Annotated[
        list[str] | None, typer.Option(metavar="MARK", help="Marks a good value in a column of quality.")
    ] = None,
    timing: Annotated[
        Timing | None,
        typer.Option(metavar="KIND", help="How the log was made, such as means. Without it, the best fit."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="SITE", help="Write the site with the fitted values.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw measured and modelled heads.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit the aquifer, rest heads and well losses to measurements."""
    from mpc.commission.fit.procedure import fit_site

    site, paths = open_site(site_file), history or []
    _check_outputs(paths, out, plot)
    if decimal not in (None, ".", ","):
        raise InputError.at("--decimal", f"'{decimal}' is no decimal mark", 'Give "." or ","')
    common = {"decimal": decimal, "heading_line": heading_line, "good_quality": good_quality or None}
    keys = _keys(len(paths), sheet or [], common)
    measured = _read(site, paths, mapping or [], _hints(site, timezone, date_order), keys)
    fit = fit_site(site, measured, fix or [], timing)
    written = out if fit.is_usable else None
    if written is not None:
        from mpc.commission.fit.fitted_site import write_fitted

        write_fitted(site, fit, written)
    if plot is not None:
        from mpc.studies.plots.fit_plot import plot_fit

        plot_fit(site, fit, plot)
    if as_json:
        print_json(fit.document(site))
    else:
        _show(fit, [path for path in (written, plot) if path])
    if out != written:
        raise InputError.at(
            "--out", "nothing was written, as the data do not determine the aquifer", "See the notes"
        )


def _check_outputs(histories: list[Path], out: Path | None, plot: Path | None) -> None:
    if plot is not None:
        from mpc.studies.plots.drawing import check_plot_path

        check_plot_path(plot)
    for option, path in (("--out", out), ("--plot", plot)):
        if path is not None and not path.parent.is_dir():
            raise InputError.at(option, f"there is no folder {path.parent}", "Make it first")
        if path is not None and path.resolve() in [history.resolve() for history in histories]:
            raise InputError.at(option, "this would overwrite the history", "Choose another name")


def _keys(files: int, sheets: list[str], common: Mapping[str, object]) -> "list[ReadingsKeys]":
    from mpc.config.keys.files import ReadingsKeys

    if len(sheets) not in (0, 1, files):
        cause = f"it is given {len(sheets)} times, and --history {files}"
        raise InputError.at("--sheet", cause, "Give it once, or name the file again for each sheet")
    each = sheets if len(sheets) == files else [sheets[0] if sheets else None] * files
    return [ReadingsKeys.model_validate({**common, "sheet": sheet}) for sheet in each]


def _hints(site: "Site", timezone: str | None, order: _Order | None) -> "TimeHints":
    from mpc.config.files.tables.times import TimeHints
    from mpc.config.keys.base import Invalid
    from mpc.config.keys.files import file_zone

    try:
        zone = file_zone(timezone) if timezone else None
    except Invalid as invalid:
        raise InputError.at("--timezone", invalid.cause, invalid.remedy) from None
    return TimeHints(site.zone, None, zone, order.value if order else None)


def _read(
    site: "Site", paths: list[Path], mapping: list[str], hints: "TimeHints", keys: "list[ReadingsKeys]"
) -> "History":
    from mpc.commission.fit.daemon_history import from_daemon
    from mpc.commission.fit.history_file import parse_mapping, read_history_files

    store = paths[0] if paths else site.state_dir
    if len(paths) > 1 or (
        paths and not store.is_dir() and store.suffix not in (".sqlite3", ".sqlite", ".db")
    ):
        return read_history_files(site, paths, parse_mapping(mapping), hints, keys)
    from mpc.daemon.history import read_history

    stored = read_history(site, store)
    return from_daemon(site, str(store), stored.samples, stored.cycles)


def _show(fit: "Fit", written: list[Path]) -> None:
    from rich.table import Column, Table

    def number(value: float, key: str) -> str:
        return (
            f"{value:.3f}" if key.endswith("head_m") else f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
        )

    out = console()
    numbers = (Column(name, justify="right") for name in ("Was", "Now"))
    table = Table(Column("Key", overflow="fold"), *numbers, "95 % interval", box=None, pad_edge=False)
    for estimate in fit.estimates:
        key, interval = estimate.parameter.key, estimate.interval
        table.add_row(
            estimate.parameter.name,
            number(estimate.parameter.written, key),
            number(estimate.value, key),
            " to ".join(number(end, key) for end in interval) if interval else estimate.status.value,
        )
    out.print(table)
    spikes = f"{fit.spikes.sum():,} set aside as spikes"
    if fit.wear:
        out.print("\nPump head, as a share of the catalogue curve:")
    for name, wear in fit.wear.items():
        trend = f"{wear.at_first:.1%} at first, {wear.at_last:.1%} at last"
        spread = f"{wear.interval[0]:.1%} to {wear.interval[1]:.1%}"
        out.print(f"  {name}: {wear.head_factor:.1%} ({spread}); {trend}")
    out.print(f"\nError (RMS): {fit.rmse():.3f} m over {fit.used.sum():,} heads; {spikes}.")
    if fit.held_out:
        out.print(f"On the last fifth, when fitted without it: {fit.held_out.rmse:.3f} m.")
    lines = [f"Note: {note}" for note in fit.notes] + [f"Warning: {warning}" for warning in fit.warnings]
    for line in lines + [f"Wrote {path}" for path in written]:
        out.print(line, soft_wrap=True)
