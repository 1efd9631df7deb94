"""Synthetic data sheets of one pump, with the other figures and curves that makers print beside its own."""

import re
import tomllib
from itertools import permutations

import pytest
from pytest import approx

from mpc.units import DENSITY, GRAVITY
from tests.config.files import refusal, said, saved
from tests.config.test_pump_files import site_with

FLOWS, HEADS, OVERALL, MOTOR = [0, 10, 20, 30], [90, 80, 65, 40], [0, 0.5, 0.64, 0.56], 0.8
INPUT = [
    DENSITY * GRAVITY * q * h / e / 1e6 if e else 9 for q, h, e in zip(FLOWS, HEADS, OVERALL, strict=True)
]
VALUES = {
    "overall": [100 * e for e in OVERALL],
    "pump": [100 * e / MOTOR for e in OVERALL],
    "motor": [100 * MOTOR] * 4,
    "input": INPUT,
    "shaft": [p * MOTOR for p in INPUT],
    "rating": [30] * 4,
}
HEADINGS = "Q (l/s);H (m);Eta (%)\n"


def sheet(folder, columns, title=""):
    rows = zip(FLOWS, HEADS, *(VALUES[kind] for _, kind in columns), strict=True)
    lines = [["Q (l/s)", "H (m)", *(heading for heading, _ in columns)], *rows]
    return saved(folder, title + "\n".join(";".join(map(str, line)) for line in lines))


def points(speed=1.0, form="{}"):
    rows = zip(FLOWS, HEADS, OVERALL, strict=True)
    return "".join(form.format(f"{q * speed:g};{h * speed**2:g};{100 * e:g}") + "\n" for q, h, e in rows)


def assert_is_the_pump(site):
    pump = site.pumps[0].type
    assert pump.flow == approx([flow / 1000 for flow in FLOWS])
    assert pump.head == approx(HEADS)
    assert pump.efficiency == approx(OVERALL)


def keys_in(message):
    """The first key that a remedy spells out."""
    return tomllib.loads(re.search(r'\w+ = (?:\{.*?\}|".*?")', message)[0])


@pytest.mark.parametrize(
    "columns",
    [
        {"Motor efficiency (%)": "motor", "P1 (kW)": "input"},
        {"Eta pump (%)": "pump", "P1 (kW)": "input"},
        {"Eta (%)": "pump", "Input power (kW)": "input"},
        {"P2 (kW)": "shaft", "P1 (kW)": "input"},
        {"Eta pump (%)": "pump", "Eta pump+motor (%)": "overall"},
        {"Pumpenwirkungsgrad (%)": "pump", "Gesamtwirkungsgrad (%)": "overall"},
        {"Hydraulic efficiency (%)": "pump", "Motor efficiency (%)": "motor"},
        {"Eta (%)": "pump", "Eta motor (%)": "motor"},
        {"Shaft power (kW)": "shaft", "Eta motor (%)": "motor"},
        {"Eta (%)": "overall", "P2 (kW)": "shaft", "Eta motor (%)": "motor"},
        {"Eta (%)": "overall", "Power (kW)": "rating", "Drive efficiency (%)": "motor"},
    ],
    ids=" + ".join,
)
def test_efficiency_is_from_wire_to_water_in_any_order_of_columns(tmp_path, columns):
    for order in permutations(columns.items()):
        site = site_with(sheet(tmp_path, order))
        assert_is_the_pump(site)
        assert "too low" not in said(site)


@pytest.mark.parametrize(
    "columns",
    [{"Eta pump (%)": "pump"}, {"P2 (kW)": "shaft"}, {"Eta (%)": "pump", "P2 (kW)": "shaft"}],
    ids=" + ".join,
)
def test_figures_without_the_motor_are_noted_until_its_efficiency_is_given(tmp_path, columns):
    path = sheet(tmp_path, columns.items())
    assert "set motor_efficiency" in said(site_with(path))
    assert_is_the_pump(site_with(path, motor_efficiency=MOTOR))
    assert_is_the_pump(site_with(sheet(tmp_path, columns.items(), "Motor efficiency: 80 %\n\n")))


@pytest.mark.parametrize(
    "columns",
    [
        {"Eta (%)": "pump", "Power (kW)": "input"},
        {"Power (kW)": "input", "Motor efficiency (%)": "motor"},
    ],
    ids=" + ".join,
)
def test_ambiguous_power_gets_a_warning_with_the_key_that_chooses(tmp_path, columns):
    path = sheet(tmp_path, columns.items())
    (doubt,) = site_with(path).doubts
    chosen = site_with(path, **keys_in(str(doubt)))
    assert_is_the_pump(chosen)
    assert chosen.doubts == ()


def test_motor_efficiency_alone_is_not_the_pumps(tmp_path):
    path = sheet(tmp_path, [("Motor efficiency (%)", "motor")])
    assert "no efficiency of the pump" in refusal(site_with, path)


def test_row_for_each_value_follows_the_same_order(tmp_path):
    curves = {"H (m)": HEADS, "P1 (kW)": INPUT, "Eta motor": VALUES["motor"], "P2 (kW)": VALUES["shaft"]}
    rows = [f"{name};{q};{v}" for name, values in curves.items() for q, v in zip(FLOWS, values, strict=True)]
    assert_is_the_pump(site_with(saved(tmp_path, "\n".join(["quantity;Q (l/s);value", *rows]))))


@pytest.mark.parametrize(
    "text",
    [
        f"Speed (Hz);{HEADINGS}{points(0.96, '48;{}')}{points(1, '50;{}')}",
        f"n (rpm);{HEADINGS}2900{points(1, ';{}')}2600{points(0.9, ';{}')}",
        f"{HEADINGS}50 Hz\n{points()}48 Hz\n{points(0.96)}",
        f"{HEADINGS}n = 2600 rpm\n{points(0.9)}\nn = 2900 rpm\n{points()}",
        f"Speed 100 %\n{HEADINGS}{points()}\nSpeed 90 %\n{HEADINGS}{points(0.9)}",
        f"{HEADINGS}{points()}\nRequested duty point\n22;55;\n",
        f"{HEADINGS}{points()}\nRequested duty point\n35;30;\n",
        f"{HEADINGS}0;90;0\n10;80;50\nRecommended range\n20;65;64\nLimit\n30;40;56\n",
        "n (rpm);Q (l/s);H (m);Eta (%)\n2980;0;90;0\n2920;10;80;50\n2880;20;65;64\n2920;30;40;56\n",
        "Q (l/s);0;10;20;30\nH (m);90;80;65;40\nEta (%);0;50;64;56\n",
        "Type 7\n\nQ;l/s;0;10;20;30\nH;m;90;80;65;40\nEta;%;;50;64;56\n",
    ],
    ids=range(11),
)
def test_only_the_curve_at_full_speed_is_read(tmp_path, text):
    site = site_with(saved(tmp_path, text))
    assert_is_the_pump(site)
    assert site.doubts == ()


@pytest.mark.parametrize(
    "text",
    [
        f"Speed (Hz);{HEADINGS}{points(1, '50;{}')}{points(1.2, '60;{}')}",
        f"Impeller (mm);{HEADINGS}{points(1, '200;{}')}{points(0.97, '194;{}')}",
        f"{HEADINGS}As new\n{points()}After ten years\n{points(0.97)}",
    ],
    ids=range(3),
)
def test_curves_that_could_each_be_meant_are_refused_with_the_key_that_chooses(tmp_path, text):
    path = saved(tmp_path, text)
    assert_is_the_pump(site_with(path, **keys_in(refusal(site_with, path))))


def test_stray_point_at_another_speed_gets_a_warning(tmp_path):
    path = saved(tmp_path, f"Speed (Hz);{HEADINGS}{points(1, '50;{}')}45;15;60;60\n")
    assert "speeds from 45 to 50" in said(site_with(path))


def test_pressure_called_p1_is_no_power(tmp_path):
    assert_is_the_pump(
        site_with(sheet(tmp_path, [("P1 (bar)", "shaft"), ("Eta", "overall")], "Motor 30 kW\n"))
    )


def test_second_curve_without_a_label_gets_a_warning(tmp_path):
    assert "start again in line 6" in said(site_with(saved(tmp_path, HEADINGS + points() + points(0.97))))
