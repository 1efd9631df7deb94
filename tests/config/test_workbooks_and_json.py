import json
from datetime import datetime, time, timedelta
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from openpyxl import load_workbook
from pytest import approx

from mpc import api
from mpc.cli.commands.check import command as check
from mpc.config.files.tables.table import read_table
from tests.config.files import HOUR, posix, priced_site, prices, refusal, saved, workbook
from tests.fit.records import scada, scada_columns, small_document
from tests.fit.test_command import run_fit
from tests.support import case_site, write_site

MIDNIGHT = datetime.fromisoformat("2025-03-13T00:00")
START = posix("2025-03-13T00:00+01:00")
PRICES = [50.125, -3.0, 1250.5, 53.0]
LOCAL = [MIDNIGHT + timedelta(hours=n) for n in range(5)]
UTC = [f"{moment - timedelta(hours=1):%Y-%m-%dT%H:%M:%S}Z" for moment in LOCAL]
TABLE = [["Time", "Price (EUR/MWh)"], *zip(LOCAL, PRICES, strict=False)]


def in_each_format(folder, name, headings, rows):
    text = "\n".join(",".join(map(str, row)) for row in [headings, *rows])
    records = json.dumps([dict(zip(headings, row, strict=True)) for row in rows], default=str)
    book = workbook(folder, {"Data": [headings, *rows]}, f"{name}.xlsx")
    return saved(folder, text, f"{name}.csv"), book, saved(folder, records, f"{name}.json")


def test_workbook_and_json_give_the_same_plan_as_csv(tmp_path):
    rows = [(MIDNIGHT + timedelta(hours=n), 40.125 + n * 7 % 24, 200 + n % 5) for n in range(48)]
    series = in_each_format(tmp_path, "series", ["Time", "Price (EUR/MWh)", "Demand (m3/h)"], rows)
    curve = [(0, 90, 0), (36, 80.125, 0.6), (72, 50, 0.7), (90, 20, 0.5)]
    curves = in_each_format(tmp_path, "curve", ["Q (m3/h)", "H (m)", "Efficiency"], curve)
    plans = []
    for file, pump in zip(series, curves, strict=True):
        site = case_site(
            "tariff",
            control={"horizon": 6},
            tariff={"price_per_kwh": None, "file": str(file)},
            demand={"flow_m3_h": None, "file": str(file)},
            pumps={"P0": {"file": str(pump), "flow_m3_h": None, "head_m": None, "efficiency": None}},
        )
        assert site.tariff.price.values[:2] == approx([0.040125, 0.047125])
        plans.append(api.plan(site, MIDNIGHT))
    assert plans[0].flow.any()
    assert plans[0].flow.tolist() == plans[1].flow.tolist() == plans[2].flow.tolist()


def test_workbook_and_json_give_the_same_fit_as_csv(tmp_path):
    columns = scada_columns(*scada(rows=60))
    times = [MIDNIGHT + timedelta(seconds=seconds) for seconds in columns.pop("time_s")]
    rows = list(zip(times, *(values.round(3).tolist() for values in columns.values()), strict=True))
    site = write_site(tmp_path, small_document())
    paths = in_each_format(tmp_path, "history", ["time", *columns], rows)
    fits = [json.loads(run_fit(site, "--history", path, "--json")) for path in paths]
    assert fits[0]["transmissivity_m2_s"] == approx(0.006, rel=0.1)
    assert fits[0] == fits[1] == fits[2]


def test_fit_takes_flows_and_heads_from_two_sheets_by_flags(tmp_path):
    columns = scada_columns(*scada(rows=60))
    times = [MIDNIGHT + timedelta(seconds=seconds) for seconds in columns.pop("time_s")]
    sheets = {}
    for word in ("flow", "head"):
        own = {name: values.tolist() for name, values in columns.items() if word in name}
        rows = [[*row, "7"] for row in zip(times, *own.values(), strict=True)]
        sheets[word] = [
            ["time", *own, "Quality"],
            *rows,
            [times[5] + timedelta(seconds=9), *[99] * len(own), "3"],
        ]
    path, site = workbook(tmp_path, sheets), write_site(tmp_path, small_document())
    flags = ["--history", path, "--sheet", "flow", "--history", path, "--sheet", "head", "--good-quality", 7]
    fit = json.loads(run_fit(site, *flags, "--timezone", "UTC+1", "--json"))
    assert fit["transmissivity_m2_s"] == approx(0.006, rel=0.1)
    assert "count as not measured, by 'Quality'" in " ".join(fit["notes"])


def test_check_shows_each_file_as_it_was_understood(tmp_path, capsys):
    workbook(tmp_path, {"March": TABLE})
    saved(tmp_path, "Q (l/s);H (ft)\n0;300\n10;260\n20;160\n", "pump.csv")
    pumps = {"P": {"file": "pump.csv", "flow_m3_h": None, "head_m": None}}
    tariff = {"file": "data.xlsx", "timezone": "UTC+1", "currency": "DKK"}
    site = write_site(tmp_path, small_document(pumps=pumps, tariff=tariff))
    check(site, as_json=True)
    report = json.loads(capsys.readouterr().out)
    pump, price = report["files"]
    assert [(c["unit"], c["first"], c["last"]) for c in pump["columns"]] == [("l/s", 0, 20), ("ft", 300, 160)]
    assert (price["key"], price["sheet"], price["times"]["first"]) == (
        "tariff",
        "March",
        "2025-03-12T23:00:00+00:00",
    )
    assert any("in EUR" in warning["cause"] for warning in report["warnings"])
    check(site)
    shown = capsys.readouterr().out
    assert "price: 'Price (EUR/MWh)' in EUR per_mwh; first 50.125, last 53" in shown
    assert "time: 'Time' in UTC+01:00, each the start of its interval" in shown


@pytest.mark.parametrize(
    "sheets",
    [
        {"Read me": [["Made by the works"]], "Prices": TABLE},
        {"Prices": [[], [None, "Report"], [], *([None, *row] for row in TABLE), [], [None, "Mean", 3]]},
        {"Prices": [["Date", "Hour", "EUR/MWh"], *([MIDNIGHT, time(n), p] for n, p in enumerate(PRICES))]},
        {"Prices": [["Time", "EUR/MWh"], *([45729 + n / 24, p] for n, p in enumerate(PRICES))]},
        {"Prices": [["Time;EUR/MWh"], *([f"{t};{p}"] for t, p in TABLE[1:])]},
        {"Prices": [["EUR/MWh"], ["Date", *map(time, range(4))], [MIDNIGHT, *PRICES]]},
        {
            "Prices": [
                ["Prices in EUR/MWh", MIDNIGHT],
                [],
                ["Hour", "DK2"],
                *zip(map(time, range(4)), PRICES, strict=True),
            ]
        },
    ],
    ids=range(7),
)
def test_table_is_found_in_a_workbook(tmp_path, sheets):
    assert prices(workbook(tmp_path, sheets)).means(START, HOUR, 4) * 1000 == approx(PRICES)


def test_of_several_sheets_the_key_chooses(tmp_path):
    path = workbook(tmp_path, {"2024": [TABLE[0], (LOCAL[0], 1.5)], "2025": TABLE})
    assert "sheet =" in refusal(prices, path)
    assert "Use '2025'" in refusal(prices, path, sheet="20255")
    site = priced_site(path, sheet=2025)
    assert (site.tariff.price.at(START), site.files[0][1].sheet) == (approx(0.050125), "2025")


def test_cell_that_shows_a_percentage_is_read_as_it_shows(tmp_path):
    book = load_workbook(path := workbook(tmp_path, {"Log": [["time_s", "speed_pct"], [0, 0.8]]}))
    book.active["B2"].number_format = "0.0%"
    book.save(path)
    assert read_table(path).numbers(1) == approx([80])


def each(record):
    return [record(n, price) for n, price in enumerate(PRICES)]


@pytest.mark.parametrize(
    ("document", "keys"),
    [
        ({"total": 4, "records": each(lambda n, p: {"HourUTC": UTC[n][:-1], "SpotPriceEUR": p})}, {}),
        (
            each(
                lambda n, p: {
                    "EUR_per_kWh": p / 1000,
                    "EXR": 7.46,
                    "time_start": UTC[n],
                    "time_end": UTC[n + 1],
                }
            ),
            {},
        ),
        (
            {
                "data": each(
                    lambda n, p: {
                        "start_timestamp": 1000 * (START + n * HOUR),
                        "marketprice": p,
                        "unit": "Eur/MWh",
                    }
                )
            },
            {},
        ),
        (
            {"unix_seconds": each(lambda n, _: int(START + n * HOUR)), "price": PRICES, "unit": "EUR / MWh"},
            {},
        ),
        ({"series": each(lambda n, p: [1000 * int(START + n * HOUR), p])}, {"unit": "per_mwh"}),
        (dict(zip(UTC, PRICES, strict=False)), {"unit": "per_mwh"}),
        (
            {
                "results": each(
                    lambda n, p: {"net": 0, "gross": p / 10, "valid_from": UTC[n], "valid_to": UTC[n + 1]}
                )
            },
            {"column": "gross", "unit": "p/kWh"},
        ),
        (
            {
                "entries": each(lambda n, p: {"deliveryStart": UTC[n], "entryPerArea": {"DK1": 0, "DK2": p}}),
                "areaAverages": [{"areaCode": "DK1", "price": 3}],
            },
            {"column": "DK2", "unit": "per_mwh"},
        ),
        (
            {
                "home": {
                    day: each(lambda n, p: {"total": p, "startsAt": UTC[n]})[part]
                    for day, part in (("today", slice(2)), ("tomorrow", slice(2, 4)))
                }
            },
            {"unit": "per_mwh"},
        ),
        (
            {
                "included": [
                    {"type": kind, "values": each(lambda n, p, k=k: {"value": k * p, "datetime": UTC[n]})}
                    for k, kind in enumerate(["Retail", "Spot"])
                ]
            },
            {"unit": "per_mwh", "where": {"type": "Spot"}},
        ),
    ],
    ids=range(10),
)
def test_price_services_answers_give_the_same_hours(tmp_path, document, keys):
    path = saved(tmp_path, json.dumps(document, indent=1), "prices.json")
    assert prices(path, **keys).means(START, HOUR, 4) * 1000 == approx(PRICES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"error": "Too many requests"}', "no list of records"),
        ('[{"time": "2025-03-13T00:00Z", "EUR/MWh": 5', "damaged or incomplete"),
        (json.dumps([{"time": text, "EUR/MWh": 5} for text in [*UTC[:2], "soon"]]), "record 3"),
        ('[{"time": "2025-03-13T00:00Z", "EUR/MWh": true}]', "holds numbers"),
        ('// prices\n[\n{"time": "2025-03-13T00:00Z", "EUR/MWh": 5}]', "text before the JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[" + "{}," * 3_000_001, "the limit of 3,000,000 records"),
    ],
    ids=range(7),
)
def test_broken_json_is_refused_with_its_cause(tmp_path, text, cause):
    assert cause in refusal(prices, saved(tmp_path, text, "prices.json"))


def test_limit_of_size_holds_for_what_a_file_unpacks_to(tmp_path):
    padded = workbook(tmp_path, {"Prices": TABLE})
    with ZipFile(padded, "a", ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", " " * 2**21)
    # Each record inherits the long text, and each has a field of its own.
    inherited = [{"tag": "x" * 5000, "values": [{"t": n, "v": n} for n in range(500)]}]
    sparse = [{"t": n, f"v{n}": n} for n in range(1500)]
    for path in (
        padded,
        saved(tmp_path, json.dumps(inherited), "a"),
        saved(tmp_path, json.dumps(sparse), "b"),
    ):
        assert path.stat().st_size < 2**16
        assert "unpacked, the file is larger" in refusal(read_table, path, max_bytes=2**20)


def test_workbook_that_is_cut_off_is_refused(tmp_path):
    whole = workbook(tmp_path, {"Prices": TABLE}).read_bytes()
    assert "damaged or incomplete" in refusal(prices, saved(tmp_path, whole[:-100], "cut.xlsx"))
