"""Reads step responses from the user's groundwater model, and checks their sign, units and completeness."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpc.config.errors import suggest
from mpc.config.files.summary import FileSummary, UsedColumn
from mpc.config.files.tables.headings import elapsed_unit, mentions_unit, says, unguarded, unit_in
from mpc.config.files.tables.table import Table, read_table
from mpc.config.keys.base import shown
from mpc.config.keys.field import TableAquiferKeys
from mpc.config.site import ResponseTable
from mpc.units import HOUR, UNITS, Array, format_duration

MAX_RESPONSES = 20_000_000
_NOISE = 0.005  # of a well's own last drawdown: what a model's solver and rounding may leave
_PLAUSIBLE = (0.2, 2e5)  # a well's own response in s/m²: transmissivities from about 5 down to 5e-6 m²/s
_LAYOUT = "Give the columns time_d, well, point, flow_m3_h and drawdown_m"
_UNEQUAL = 0.2  # by reciprocity two wells lower each other equally; a model's cells explain so much


def read_responses(
    path: Path, keys: TableAquiferKeys, wells: Sequence[str], monitors: Sequence[str]
) -> tuple[ResponseTable, FileSummary]:
    """The table per unit of flow, and how the file was read."""
    table, points = read_table(path, keys), [*wells, *monitors]
    time_column = _column(table, "time|t|elapsed|totim")
    if time_column is None or (seconds := elapsed_unit(table.headings[time_column])) is None:
        raise table.error(
            "no heading names the time and its unit", "Call it time_s, time_min, time_h or time_d"
        )
    time = _complete(table, time_column) * seconds
    if time.min() < 0:
        raise table.error("the time is negative", "Count it from the start of pumping", time.argmin())
    well_column = _column(
        table, "well|pumped|pumping", among_text=True, unless="observ\\w*|point|monitor\\w*"
    )
    if well_column is None:
        raise table.error("no column names the pumped well", _LAYOUT)
    well = _indexes(table, well_column, wells, "well")
    times, when = np.unique(time, return_inverse=True)
    if len(times) * len(points) * len(wells) > MAX_RESPONSES:
        raise table.error(f"the table would hold more than {MAX_RESPONSES:,} responses", "Use fewer times")
    drawdown = np.full((len(times), len(points), len(wells)), np.nan)
    used = [UsedColumn.of("time", table.headings[time_column], format_duration(seconds)[1:], time / seconds)]
    for point, column in _observed(table, points, {time_column, well_column}):
        values = _per_flow(table, column, keys, used)
        rows = np.flatnonzero((point >= 0) & (well >= 0) & ~np.isnan(values))
        cells = (when[rows], point[rows], well[rows])
        drawdown[cells] = values[rows]
        if len(clash := rows[drawdown[cells] != values[rows]]):
            raise table.error(
                "a later row has another value for this time, well and point", "Remove one", clash[0]
            )
    at_start = np.nan_to_num(drawdown[times == 0])
    times, drawdown = times[times > 0], drawdown[times > 0]
    _check_complete(table, times, drawdown, points)
    _check_values(table, times, drawdown, at_start, points)
    return ResponseTable(times, np.maximum.accumulate(np.maximum(drawdown, 0.0))), table.summary(
        dict.fromkeys(used)
    )


def _column(table: Table, words: str, *, among_text: bool = False, unless: str = "$^") -> int | None:
    fitting = (n for n, name in enumerate(table.headings) if says(name, words) and not says(name, unless))
    return next((n for n in fitting if not (among_text and mentions_unit(table.headings[n], "flow"))), None)


def _complete(table: Table, column: int) -> Array:
    values = table.numbers(column)
    if np.isnan(values).any():
        raise table.error(f"{table.listed([column])} is empty", "Fill it in", np.isnan(values).argmax())
    return values


def _indexes(table: Table, column: int, names: Sequence[str], kind: str) -> np.ndarray:
    """-1 for a name that the site does not have. MODFLOW writes names in capitals."""
    index = {name.casefold(): n for n, name in enumerate(names)} | {name: n for n, name in enumerate(names)}
    cells = [cell if cell in index else unguarded(cell) for cell in table.cells(column)]
    found = {cell: index.get(cell, index.get(cell.casefold(), -1)) for cell in dict.fromkeys(cells)}
    unknown = [cell for cell, n in found.items() if n < 0]
    absent = [name for n, name in enumerate(names) if n not in found.values()]
    if unknown and absent:
        cause = f"the site has no {kind} {shown(unknown[0])}, and the table has no {shown(absent[0])}"
        raise table.error(cause, suggest(unknown[0], absent), cells.index(unknown[0]))
    if unknown:
        table.note(f"rows for {', '.join(unknown[:12])} were left out, as the site has no such {kind}")
    return np.array([found[cell] for cell in cells])


def _observed(table: Table, points: Sequence[str], taken: set[int]) -> list[tuple[np.ndarray, int]]:
    """The columns of drawdown, each with the point that its rows are for."""
    point_column = _column(table, "point|observ\\w*|monitor\\w*", unless="drawdown|change")
    if point_column is not None and point_column not in taken:
        column = _column(table, "drawdown|response|change")
        if column is None:
            raise table.error(
                "no column holds drawdown", f"{_LAYOUT}; from heads, subtract them from the unpumped run's"
            )
        return [(_indexes(table, point_column, points, "well or monitor"), column)]
    owners = [heading.rpartition(".")[0].casefold() for heading in table.headings]
    own = [(n, owners.index(name.casefold())) for n, name in enumerate(points) if name.casefold() in owners]
    if not own:
        raise table.error(
            "no column names the observed point", f"{_LAYOUT}, or a column NAME.drawdown_m for each"
        )
    return [(np.full(len(table.lines), point), column) for point, column in own]


def _per_flow(table: Table, column: int, keys: TableAquiferKeys, used: list[UsedColumn]) -> Array:
    """Drawdown in metres per m³/s. The columns that it comes from are added to `used`."""
    heading, written = table.headings[column].rpartition(".")[2], table.numbers(column)
    values = written * (-1 if says(heading, "change") else 1)
    unit = "s/m2" if says(heading, "s[_/]m2") else unit_in(heading, "head")
    used.append(UsedColumn.of("drawdown", table.headings[column], unit, written))
    if unit == "s/m2":
        return values
    if unit is None or mentions_unit(heading, "flow"):
        cause = f"the heading {shown(heading)} names no unit of length"
        raise table.error(cause, "Call it drawdown_m or drawdown_ft; or drawdown_s_m2 for metres per m³/s")
    for n, name in enumerate(table.headings):
        if mentions_unit(name, "flow"):
            if (flow_unit := unit_in(name, "flow")) is None:
                cause = f"the unit in {shown(name)} is not understood"
                raise table.error(cause, "Convert the column, and call it flow_m3_h")
            flow = (
                np.abs(_complete(table, n)) * UNITS["flow"][flow_unit]
            )  # MODFLOW's abstractions are negative
            used.append(UsedColumn.of("flow", name, flow_unit, table.numbers(n)))
            if keys.flow_m3_h and not np.allclose(flow * HOUR, keys.flow_m3_h, rtol=0.01):
                table.note(f"the flows under {shown(name)} were used, and not flow_m3_h, which differs")
            if flow.min() < 1e-9:
                raise table.error(
                    "the flow is zero", "Give the rate at which the well was pumped", flow.argmin()
                )
            return np.asarray(values * UNITS["head"][unit] / flow)
    if keys.flow_m3_h is None:
        cause = "the table does not say what flow gave these drawdowns"
        raise table.error(cause, "Add a column flow_m3_h, or set flow_m3_h under [aquifer]")
    return values * UNITS["head"][unit] / (keys.flow_m3_h / HOUR)


def _check_complete(table: Table, times: Array, drawdown: Array, points: Sequence[str]) -> None:
    if len(times) < 2:
        raise table.error("the table needs two times or more after the start", "Add later times")
    if len(missing := np.argwhere(np.isnan(drawdown))):
        when, point, well = missing[0]
        cause = (
            f"the drawdown at {points[point]} from pumping {points[well]} is missing at "
            f"{format_duration(times[when])} ({len(missing)} of {drawdown.size} values are missing)"
        )
        raise table.error(cause, "Give every well and monitor for every pumped well, all at the same times")


def _check_values(
    table: Table, times: Array, drawdown: Array, at_start: Array, points: Sequence[str]
) -> None:
    own = np.diagonal(drawdown[-1])
    if (np.abs(at_start) > _NOISE * np.abs(own)).any():
        raise table.error(
            "there is drawdown at time zero", "Give the difference from a run without this pumping"
        )
    if len(negative := np.argwhere(drawdown < -_NOISE * np.abs(own))):
        _, point, well = negative[0]
        cause = f"the sign is wrong: pumping {points[well]} raises the head at {points[point]}"
        raise table.error(
            cause, "Write drawdown as positive, or call a column of negative values head_change_m"
        )
    for well, response in enumerate(own):
        if not _PLAUSIBLE[0] <= response <= _PLAUSIBLE[1]:
            cause = f"{points[well]} would draw itself down by {response / HOUR * 100:.3g} m at 100 m³/h"
            raise table.error(cause, "Check the units of drawdown and flow")
    if len(falls := np.argwhere(np.maximum.accumulate(drawdown) - drawdown > _NOISE * own)):
        when, point, well = falls[0]
        time = format_duration(times[when])
        cause = f"the drawdown at {points[point]} from pumping {points[well]} shrinks at {time}"
        raise table.error(cause, "Give the response to steady pumping, not to a pulse, less the unpumped run")
    between = drawdown[-1, : len(own)]
    if len(
        uneven := np.argwhere(
            np.abs(between - between.T) > _UNEQUAL * np.maximum(between, between.T) + _NOISE * own
        )
    ):
        one, other = (points[n] for n in uneven[0])
        table.note(f"{one} and {other} lower each other's heads unequally, by over 20 %; check their flows")
    if len(beyond := np.argwhere(drawdown[-1] > own * (1 + _NOISE))):
        point, well = beyond[0]
        table.note(
            f"pumping {points[well]} lowers {points[point]} more than the well itself; check the names"
        )
