from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from mpc.config.load import parse_site
from mpc.physics.field import Field
from mpc.planning.check import checked
from mpc.planning.conditions import at_rest
from mpc.planning.one_off import plan_once
from mpc.planning.reasons import reasons
from mpc.planning.words import rounded, when
from tests.support import CASES, case_document, case_site


def conditions(start, **control):
    site = case_site("real-pumps-day", control={"timezone": "Europe/Copenhagen"} | control)
    return at_rest(site, datetime.fromisoformat(start).replace(tzinfo=site.zone).timestamp())


@pytest.mark.parametrize(
    ("start", "steps", "words"),
    [
        ("2025-03-03T12:00", [5, 6, 7], "from 17:00 to 20:00"),
        ("2025-03-03T12:00", [11], "from 23:00 to midnight"),
        (
            "2025-03-03T12:00",
            [0, 11, 12, 15],
            "from 12:00 to 13:00, from 23:00 to Tue 01:00 and from Tue 03:00 to 04:00",
        ),
        ("2025-03-03T12:00", [0, 2, 4, 6], "from 12:00 to 13:00, from 14:00 to 15:00 and at later times"),
        ("2025-03-03T12:00", list(range(24)), "throughout"),
        ("2025-03-30T00:00", [1, 2], "from 01:00 to 04:00"),  # the clocks go forward
    ],
)
def test_steps_are_told_by_the_clock(start, steps, words):
    assert when(conditions(start), steps) == words


def test_beyond_a_week_the_date_is_told():
    assert when(conditions("2025-03-03T00:00", horizon=240), [200]) == "from 11 Mar 08:00 to 09:00"


def test_amounts_have_two_digits():
    assert [rounded(value) for value in (1234.5, 12.34, 2.345, 0.02345, 3.0)] == [
        "1,234",
        "12",
        "2.3",
        "0.023",
        "3",
    ]


def test_a_rest_is_told_with_its_occasion_and_what_covers_it():
    now = conditions("2025-03-03T12:00")
    price, flow = np.ones(24), np.full((24, 8), 30 / 3600)
    price[5:8], flow[5:8, 2] = 2.0, 0.0
    now = replace(now, price=price, demand=np.full(24, 235 / 3600))
    sentence = (
        f"{now.site.pumps[2].name} rests from 17:00 to 20:00, when power is dearest; the tank covers it."
    )
    assert sentence in reasons(checked(Field(now.site), now, flow))


def test_prices_are_not_given_as_the_reason_when_a_limit_gave_way():
    now = conditions("2025-03-03T12:00")
    price, flow = np.ones(24), np.full((24, 8), 30 / 3600)
    price[5:], flow[5:] = 2.0, 0.0
    plan = checked(Field(now.site), replace(now, price=price), flow)
    assert plan.given_up
    assert reasons(plan)
    assert "dear" not in " ".join(reasons(plan))


def test_a_plan_that_is_held_by_the_peak_charge_says_so():
    plan = plan_once(case_site("peak"))
    (sentence,) = (text for text in reasons(plan) if "peak charge" in text)
    assert f"held to {plan.energy_kwh.max():.0f} kW" in sentence  # the steps are hours
    assert "peak" not in " ".join(reasons(plan_once(case_site("tariff"))))


def test_no_saving_is_told_for_less_demand_at_an_outlet_that_has_none():
    document = case_document("two-works")
    document["outlets"]["South"] = {"head_m": 45.0}  # high enough to give water back
    plan = plan_once(parse_site(document, CASES / "two-works.toml"))
    told = {entry.name: "would save" in entry.text for entry in plan.binding if entry.limit == "demand"}
    assert told == {"North": True, "South": False}


@pytest.mark.parametrize(("permit_m3", "is_told"), [(365 * 2, True), (365 * 2000, False)])
def test_a_permit_that_keeps_a_well_off_is_named(permit_m3, is_told):
    group = {"wells": ["Ø1"], "max_volume_m3": permit_m3, "period": "year"}
    site = case_site("real-pumps-day", groups={"East": group})
    flow = np.full((24, 8), 34 / 3600)
    flow[:, 0] = 0.0
    plan = checked(Field(site), at_rest(site, datetime(2025, 1, 1, tzinfo=site.zone).timestamp()), flow)
    assert ("the permit of East allows only 2 m³" in " ".join(reasons(plan))) == is_told
