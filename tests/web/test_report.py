import base64
import csv
import io
import json
import re
from contextlib import closing
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from mpc.cli.main import build_app
from mpc.commission.fit.history_file import read_history_files
from mpc.config.errors import InputError
from mpc.config.files.tables.times import TimeHints
from mpc.config.load import load_site, parse_site
from mpc.control.records import AuditEntry
from mpc.daemon import export
from mpc.daemon.store import Store
from mpc.planning.plan import GivenUp
from mpc.studies.outcome import Comparison, Outcome, Trace
from mpc.studies.plots.plan_plot import plot_plan
from mpc.studies.report import render_report
from mpc.units import HOUR
from tests.support import CASES, case_site, wellmpc, write_site
from tests.web.records import HOSTILE, START, cycle, hostile_document, plan, sample


class Page(HTMLParser):
    """A report as a browser would take it apart."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.rows, self.text, self._in_row = set(), [], [], "", False
        self.feed(re.sub("[\u202f\n]", "", html).replace("\u00a0", " "))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        self._in_row = tag in ("th", "td") or self._in_row
        if tag in ("th", "td"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_row &= tag != "tr"

    def handle_data(self, data):
        self.text += data
        if self._in_row:
            self.rows[-1][-1] += data

    def row(self, heading):
        """The cells of the last row with this heading."""
        return [row for row in self.rows if row[0] == heading][-1][1:]


def comparison(records, **costs):
    names = ("start", "end", "price", "demand", "flow", "energy_kwh", "volume")
    trace = Trace(*(np.array([getattr(record, name) for record in records]) for name in names))
    starts = tuple(range(len(records[0].flow)))

    def outcome(title, cost):
        return Outcome(title, "", cost, 2 * cost, 1000, 0, 1000, None, 0, starts, 0, 0, trace)

    return Comparison({name: outcome(name, cost) for name, cost in costs.items()}, ("A caveat.",))


def read_csv(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.fixture(scope="module")
def site():
    return case_site("tariff", tariff={"currency": "EUR"})


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A site with hostile names, and six hours of history."""
    site = load_site(write_site(tmp_path_factory.mktemp("hostile"), hostile_document()))
    planned = plan(site)
    with closing(Store(site)) as store:
        for k in range(6):
            given_up = (GivenUp("min_head", HOSTILE[0], 1, 0.3, "m", HOSTILE[1]),)
            measured = {"flow": planned.flow[k], "head": planned.head[k], "volume": planned.volume[k].sum()}
            store.add_cycle(cycle(site, k, given_up=given_up, **measured))
            store.add_sample(sample(site, START + 300 * k))
        store.add_audit(AuditEntry(START, "@SUM(1)", "-1+1;=2"))
    return site


def test_a_saving_and_a_loss_are_each_called_what_they_are(site):
    records = [cycle(site, k) for k in range(4)]
    costs = comparison(records, mpc=900, equal_speed=1000, level_switching=750)
    page = Page(render_report(site, records, costs, simulated=True))
    assert "equal_speed10.0 % less100 EUR less" in page.text
    assert "level_switching20.0 % more150 EUR more" in page.text
    assert page.row("Energy per m³") == ["1.8000 kWh", "2.0000 kWh", "1.5000 kWh"]
    assert "Nothing was measured" in page.text
    assert "A caveat." in page.text


def test_time_out_of_control_is_counted_and_no_saving_is_claimed_for_it(site):
    idle = {"seconds_in_control": 0.0}
    records = [
        cycle(site, 0),
        cycle(site, 1, mode="advisory", **idle),
        cycle(site, 3, mode="fallback", **idle),
    ]
    page = Page(render_report(site, records, comparison(records, mpc=1, equal_speed=2), simulated=False))
    for heading in ("In control", "Advisory", "Fallback", "No record: daemon or link down"):
        assert page.row(heading) == ["1.0", "25.0"]
    assert "does not show what the controller saves" in page.text


def test_wear_and_clogging_are_found_in_their_own_wells(site):
    records = [cycle(site, k) for k in range(20)]
    for record in records[10:]:
        record.head_factor[0] = 0.9
        record.extra_loss[1] = 180.0  # at 2/360 m³/s, one metre
    page = Page(render_report(site, records, None, simulated=False))
    worn, clogged, sound = (page.row(well.name) for well in site.wells[:3])
    assert (worn[0], worn[-1]) == ("90.0", "▲ Check for wear")
    assert (clogged[2], clogged[-1]) == ("1.00", "▲ Check for clogging")
    assert (sound[0], sound[2], sound[-1]) == ("100.0", "0.00", "")


def test_limits_given_up_are_summed_with_their_worst(site):
    short = [(GivenUp("demand", None, 1, amount, "m3/h", ""),) for amount in (5.0, 12.0)]
    records = [cycle(site, 0, given_up=short[0]), cycle(site, 1), cycle(site, 2, given_up=short[1])]
    page = Page(render_report(site, records, None, simulated=False))
    assert page.row("Demand")[:3] == ["2.0", "12.00 m³/h", "2025-01-01 02:00"]


def test_one_cycle_with_nothing_measured_still_gives_a_report(site):
    blank = {
        name: value * np.nan for name, value in vars(cycle(site)).items() if isinstance(value, np.ndarray)
    }
    page = Page(render_report(site, [cycle(site, **blank)], None, simulated=False))
    assert "no baselines" in page.text
    assert not re.search(r"\bnan\b", page.text)


def test_the_report_of_a_history_is_self_contained_and_hostile_names_stay_text(hostile, tmp_path):
    done = wellmpc("report", hostile.path, "--out", tmp_path / "report.html", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["saving"].keys() == {"equal_speed", "level_switching", "price_aware"}
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "baselines are simulated" in page.text
    assert hostile.name in page.text
    assert all(page.row(name) for name in HOSTILE)
    assert "script" not in page.tags
    assert len(page.links) == 2
    for link in page.links:
        picture = ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")))
        assert "<b>" in "".join(picture.itertext())  # the currency


def test_the_baselines_can_be_left_out(hostile, tmp_path):
    arguments = [str(hostile.path), "--out", str(tmp_path / "report.html"), "--no-baselines", "--json"]
    done = CliRunner().invoke(build_app("report"), ["report", *arguments], catch_exceptions=False)
    assert json.loads(done.stdout)["saving"] is None
    assert "no baselines" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_is_drawn_with_hostile_names_as_text(hostile, tmp_path):
    short = (GivenUp("demand", None, 2, 1.0, "m3/h", ""),)
    plot_plan(hostile, plan(hostile, given_up=short), tmp_path / "plan.svg")
    texts = set(ElementTree.parse(tmp_path / "plan.svg").getroot().itertext())
    assert {*HOSTILE[1:], "A limit gives way", "Tank, between its limits"} <= texts
    with pytest.raises(InputError, match=r"\.png"):
        plot_plan(hostile, plan(hostile), tmp_path / "plan.toml")


@pytest.mark.parametrize("table", ["samples", "cycles", "audit"])
def test_no_exported_cell_is_a_formula(hostile, tmp_path, table):
    done = wellmpc("history", hostile.path, "--out", tmp_path / "out.csv", "--table", table)
    assert done.returncode == 0, done.stderr
    heading, *rows = read_csv((tmp_path / "out.csv").read_bytes())
    assert {len(row) for row in rows} == {len(heading)}
    for cell in (part for row in (heading, *rows) for whole in row for part in whole.split(";")):
        assert not cell.startswith(("=", "+", "-", "@")) or re.fullmatch(r"-[\d.]+", cell)
    assert f"'{HOSTILE[1]}.flow_m3_h" in heading or rows[0][1] == "'@SUM(1)"


def test_a_flow_holds_from_its_row_and_a_head_belongs_to_its_own_time():
    site = parse_site(hostile_document(control={"timezone": "Europe/Copenhagen"}), CASES / "hostile.toml")
    wells, points = len(site.wells), len(site.points)
    samples = [
        sample(site, START + start, flow=np.full(wells, flow / HOUR), head=np.full(points, head))
        for start, flow, head in ((0, 10, -1.0), (300, 20, -2.0), (3600, 30, -3.0))
    ]
    heading, *rows = read_csv(export.as_csv(export.sample_rows(site, samples)))
    columns = [heading.index(name) for name in ("time", "7.flow_m3_h", "7.head_m")]
    assert [[row[i] for i in columns] for row in rows] == [
        ["2025-01-01T01:00:00+01:00", "10", ""],
        ["2025-01-01T01:05:00+01:00", "20", "-1"],
        ["2025-01-01T01:10:00+01:00", "", "-2"],
        ["2025-01-01T02:00:00+01:00", "30", ""],
        ["2025-01-01T02:05:00+01:00", "", "-3"],
    ]


def test_an_empty_period_or_an_output_over_the_site_file_is_refused(hostile, tmp_path):
    before = hostile.path.read_bytes()
    empty = wellmpc("history", hostile.path, "--out", tmp_path / "out.csv", "--since", "2030-01-01")
    over = wellmpc("history", hostile.path, "--out", hostile.path)
    assert (empty.returncode, over.returncode) == (2, 2)
    assert "no samples" in empty.stderr
    assert (list(tmp_path.iterdir()), hostile.path.read_bytes()) == ([], before)


def test_fit_reads_back_the_wells_named_as_a_tag_and_as_a_formula(hostile, tmp_path):
    samples = [sample(hostile, START + 300 * k) for k in range(6)]
    (tmp_path / "out.csv").write_bytes(export.as_csv(export.sample_rows(hostile, samples)))
    history = read_history_files(hostile, [tmp_path / "out.csv"], {}, TimeHints(hostile.zone), None)
    np.testing.assert_allclose(history.flow[0, :2], samples[0].flow[:2], rtol=1e-6)
    np.testing.assert_allclose(history.head[-1, :2], samples[-1].head[:2], rtol=1e-6)
