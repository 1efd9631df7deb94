"""How `wellmpc check` prints its findings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

from mpc.cli.output import console
from mpc.commission.survey import Cover, Survey
from mpc.config.files.summary import FileSummary
from mpc.config.files.tables.zones import local_text
from mpc.config.site import Site
from mpc.units import HOUR, format_duration

if TYPE_CHECKING:
    from mpc.opcua.plant.inspection import TagReport


def check_document(site: Site, found: Survey, tags: "Sequence[TagReport] | None") -> dict[str, object]:
    most, capacity = found.most, found.capacity
    return {
        "name": site.name,
        "capacity_m3_h": None if capacity is None else float(capacity.min() * HOUR),
        "first_step_capacity_m3_h": None if capacity is None else float(capacity[0] * HOUR),
        "peak_demand_m3_h": float(found.demand.max() * HOUR),
        "limited_by": [
            {"limit": entry.limit, "name": entry.name, "text": entry.text}
            for entry in (most.binding if most else ())
        ],
        "pumps": {name: {"delta_m": delta} for name, delta in found.deltas.items()},
        "certified": found.certified,
        "certificate_note": found.certificate_note,
        "series": [
            asdict(cover)
            | {
                key: datetime.fromtimestamp(getattr(cover, key), site.zone).isoformat()
                for key in ("start", "end")
            }
            for cover in found.series
        ],
        "files": [_file_document(site, key, file) for key, file in site.files],
        "to_fill_in": list(found.to_fill_in),
        "warnings": [asdict(warning) for warning in found.warnings],
        "tags": None if tags is None else [_tag_document(report) for report in tags],
    }


def _file_document(site: Site, key: str, file: FileSummary) -> dict[str, object]:
    times = file.times and asdict(file.times) | {
        end: datetime.fromtimestamp(getattr(file.times, end), site.zone).isoformat()
        for end in ("first", "last")
    }
    columns = [asdict(column) for column in file.columns]
    return {
        "key": key,
        "file": file.file,
        "sheet": file.sheet,
        "rows": file.rows,
        "columns": columns,
        "times": times,
    }


def _file_lines(site: Site, key: str, file: FileSummary, cover: Cover | None) -> Iterator[str]:
    yield f"{key}: {file.file}{f', {file.sheet!r}' if file.sheet else ''}, {file.rows:,} rows"
    for column in file.columns:
        values = "no values" if column.first is None else f"first {column.first:.8g}, last {column.last:.8g}"
        yield f"  {column.meaning}: {column.heading!r} in {column.unit}; {values}"
    if times := file.times:
        yield f"  time: {times.heading!r} in {times.zone}, each the {times.marks} of its interval"
    if cover:
        span = " to ".join(local_text(time, site.zone) for time in (cover.start, cover.end))
        gap = f"with gaps ({cover.gap})" if cover.gap else "with no gap"
        yield f"  runs from {span} ({site.zone}), {gap}"


def _tag_document(report: "TagReport") -> dict[str, object]:
    fields = ("exists", "type", "readable", "writable", "quality", "raw", "value", "unit", "problem")
    return {"tag": report.tag.label, "node": report.tag.node} | {key: getattr(report, key) for key in fields}


def show_check(site: Site, found: Survey, tags: "Sequence[TagReport] | None") -> None:
    screen, control = console(), site.control
    screen.print(site.name, style="bold")
    screen.print(
        f"The file is valid. Wells: {len(site.wells)}, monitors: {len(site.monitors)}, "
        f"pipes: {len(site.pipes)}; plans of {control.horizon} × {format_duration(control.step)}.",
        soft_wrap=True,
    )
    _show_capacity(screen, site, found)
    _section(screen, "Certificate", [found.certificate_note])
    covers = {cover.key: cover for cover in found.series}
    read = (line for key, file in site.files for line in _file_lines(site, key, file, covers.get(key)))
    _section(screen, "Data files, as they were understood", read)
    if tags is not None:
        screen.print("\nTags", style="bold")
        screen.print(_tag_table(tags))
    _section(screen, "Still to fill in", found.to_fill_in, "yellow")
    _section(screen, "Warnings", map(str, found.warnings), "yellow")
    if not (found.warnings or found.to_fill_in or any(report.problem for report in tags or ())):
        screen.print("\nNo warnings.")


def _section(screen: Console, heading: str, lines: Iterable[str], style: str | None = None) -> None:
    if shown := list(lines):
        screen.print(f"\n{heading}", style="bold")
        for line in shown:
            screen.print(f"  {line}", style=style, soft_wrap=True)


def _table(words: Sequence[str], numbers: Sequence[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for heading in (*words, *numbers):
        table.add_column(heading, justify="right" if heading in numbers else "left", overflow="fold")
    return table


def _show_capacity(screen: Console, site: Site, found: Survey) -> None:
    most, capacity = found.most, found.capacity
    table = _table(("Well", "Pump"), ("δ, m", "Flow, m³/h", "Setting", "Head, m"))
    step = 0 if capacity is None else int(capacity.argmin())
    for i, pump in enumerate(site.pumps):
        cells = [site.wells[pump.well].name, pump.type.name, f"{found.deltas[pump.type.name]:.2f}"]
        if most is not None:
            cells += [
                f"{most.flow[step, i] * HOUR:.1f}",
                f"{most.setting[step, i]:.0%}",
                f"{most.head[step, pump.well]:.2f}",
            ]
        table.add_row(*cells)
    if most is not None and capacity is not None:
        span = format_duration(site.control.step * site.control.horizon)
        amounts = (
            f"{capacity.min() * HOUR:.1f} m³/h throughout {span} from rest, and "
            f"{capacity[0] * HOUR:.1f} m³/h at first. Demand reaches {found.demand.max() * HOUR:.1f} m³/h."
        )
        _section(screen, "Capacity", filter(None, [amounts, found.peak_note]))
        limits = [entry.text for entry in most.binding if entry.limit != "capacity"]
        if at_full_speed := [str(entry.name) for entry in most.binding if entry.limit == "capacity"]:
            limits.append(f"Pumps that reach full speed: {', '.join(at_full_speed)}.")
        _section(screen, "What limits it", limits)
    screen.print("\nThe wells at capacity", style="bold")
    screen.print(table)
    screen.print("  δ is the farthest that a pump's curve lies below its concave hull.")


def _tag_table(tags: "Sequence[TagReport]") -> Table:
    table = _table(("Tag", "Type", "Access", "Quality"), ("Raw", "Value"))
    table.add_column("")
    table.columns[0].no_wrap = True
    for report in tags:
        access = "/".join(
            word for word, has in (("read", report.readable), ("write", report.writable)) if has
        )
        table.add_row(
            report.tag.label,
            report.type or "–",
            access or "–",
            report.quality if report.exists else "missing",
            "–" if report.raw is None else f"{report.raw:.6g}",
            "–" if report.value is None else f"{report.value:.6g} {report.unit}".strip(),
            "WRONG" if report.problem else "",
            style="red" if report.problem else None,
        )
    return table
