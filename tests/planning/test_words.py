from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from mpc.physics.field import Field
from mpc.planning.check import checked
from mpc.planning.conditions import at_rest
from mpc.planning.reasons import reasons
from mpc.planning.words import rounded, when
from tests.support import case_site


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
    now = replace(now, price=price, demand=np.full(24, 240 / 3600))
    sentence = (
        f"{now.site.pumps[2].name} rests from 17:00 to 20:00, when power is dearest; the tank covers it."
    )
    assert sentence in reasons(checked(Field(now.site), now, flow))
