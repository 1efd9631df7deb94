"""Blends, permits and the peak, from a closed loop to each place that shows them."""

import pytest
from playwright.async_api import expect

from mpc.studies.loop import ClosedLoop
from mpc.studies.report import render_report
from mpc.units import HOUR
from mpc.web.documents import status_document
from mpc.web.metrics import render_metrics
from tests.control.rig import MONDAY
from tests.control.test_works import BLEND, three_wells
from tests.web.browser import needs_browser, visit
from tests.web.serving import ANY_PORT, serving
from tests.web.test_report import Page


@pytest.fixture(scope="module")
def run():
    """Three hours at 120 m³/h. The permit is on all wells, so nothing paces it."""
    site = three_wells(
        groups={"works": BLEND["works"] | {"max_volume_m3": 20_000, "period": "week", "used_m3": 1000}},
        tariff={"price_per_kwh": 1.0, "peak_per_kw": 10.0, "currency": "DKK"},
        web=ANY_PORT,
    )
    loop = ClosedLoop(site, MONDAY)
    return site, loop, list(loop.run(MONDAY + 3 * HOUR))


def test_status_and_metrics_agree_with_the_plants_meters(run):
    site, loop, _ = run
    status, totals = loop.controller.status(), loop.plant.totals
    document = status_document(site, status)
    assert document["blends"]["nitrate in works"] == pytest.approx(
        {"concentration": 50, "limit": 50}, rel=0.01
    )
    permit = {"used_m3": 1000 + totals.pumped, "allowed_m3": 20_000, "expected_m3": 1000 + 168 * 120}
    assert document["permits"]["works"] == pytest.approx(permit, rel=0.02)
    assert document["peak_kw"] == pytest.approx(totals.energy / 3, rel=0.03)
    metrics = render_metrics(site, status, None).decode()
    assert 'wellmpc_permit_allowed_cubic_meters{permit="works"} 20000.0' in metrics
    assert 'wellmpc_blend_limit{blend="nitrate in works"} 50.0' in metrics


def test_the_report_has_a_row_for_each(run):
    site, loop, records = run
    page = Page(render_report(site, records, None, simulated=True))
    assert [float(cell) for cell in page.row("nitrate in works")] == pytest.approx([50, 50, 50, 0], abs=0.6)
    period, _, used, allowed, _ = page.row("works")
    assert (period, allowed) == ("week from 2024-01-01", "20000")
    assert float(used) == pytest.approx(1000 + loop.plant.totals.pumped, abs=5)
    assert float(page.row("2024-01")[0]) == pytest.approx(loop.plant.totals.energy / 3, rel=0.03)


@needs_browser
async def test_the_page_has_a_card_for_each(run):
    site, loop, records = run
    async with serving(site) as daemon:
        daemon.status, daemon.cycles = loop.controller.status(), records
        async with visit(daemon.url) as (page, faults):
            cards = page.locator("#works .card")
            await expect(cards).to_contain_text(["max 50.0", "Permit runs out", "This month"])
            await expect(cards.nth(1)).to_contain_text("20\u202f000 allowed")
            assert faults == []
