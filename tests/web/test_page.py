import asyncio
import re
import shlex
import signal
from dataclasses import replace

from playwright.async_api import expect

from mpc.config.load import parse_site
from mpc.control.orders import Override
from mpc.control.records import AuditEntry
from mpc.control.status import Alarm
from mpc.planning.plan import Binding
from tests.support import CASES, WELLMPC, case_site
from tests.web import records
from tests.web.browser import needs_browser, visit
from tests.web.networks import town_document
from tests.web.serving import ANY_PORT, serving

pytestmark = needs_browser


async def printed(process, prefix):
    async for line in process.stdout:
        if line.startswith(prefix.encode()):
            return line.decode().removeprefix(prefix).strip()
    raise AssertionError(f"the demo ended without printing '{prefix}'")


async def test_the_page_follows_the_running_demo_and_shows_its_end():
    demo = await asyncio.create_subprocess_exec(
        *WELLMPC, "demo", "--keep-running", stdout=asyncio.subprocess.PIPE
    )
    try:
        url = await printed(demo, "Live page:")
        override = shlex.split(await printed(demo, "Try: wellmpc"))
        override[override.index("--for") + 1] = "30d"  # the demo's 12 h pass in seconds
        async with visit(url) as (page, faults):
            await expect(page.locator("#mode .value")).to_have_text("Auto")
            await expect(page.locator("#banner")).to_be_hidden()
            before = {part: await page.inner_text(part) for part in ("#clock", "#delivery .value")}

            client = await asyncio.create_subprocess_exec(*WELLMPC, *override)
            assert await client.wait() == 0
            await expect(page.locator("#overrides")).to_contain_text(
                re.compile(r"W1 held off by demo, until")
            )
            await expect(page.locator("#audit")).to_contain_text("W1")
            await expect(page.locator(".card").first).to_contain_text(re.compile(r"^W1.*Overridden0 m³/h"))
            for part, text in before.items():
                await expect(page.locator(part)).not_to_have_text(text, use_inner_text=True)
            assert faults == []

            demo.send_signal(signal.SIGINT)
            await expect(page.locator("#banner")).to_contain_text("Connection lost")
            await expect(page.locator("body")).to_have_class(re.compile("stale"))
            # The browser itself reports each refused request; nothing else may be there.
            assert [fault for fault in faults if not re.search("net::ERR_|Failed to fetch", fault)] == []
        assert await demo.wait() == 0
    finally:
        if demo.returncode is None:
            demo.terminate()
            await demo.wait()


async def test_hostile_names_stay_text_and_stale_data_is_unmistakable():
    document = records.hostile_document(web=ANY_PORT, control={"timezone": "Europe/Copenhagen"})
    site = parse_site(document, CASES / "hostile.toml")
    tag = records.HOSTILE[0]
    abnormal = {
        "reason": tag,
        "alarms": (Alarm("tripped", tag, "alarm", tag, records.START),),
        "overrides": {name: Override("off", 0.0, tag, records.START, None) for name in records.HOSTILE},
    }
    async with serving(site, **abnormal) as daemon, visit(daemon.url) as (page, faults):
        daemon.audit.append(AuditEntry(records.START, tag, tag))
        daemon.cycles.append(records.cycle(site, -1))
        for part in ("#mode", "#alarms", "#binding", "#overrides", "#audit"):
            await expect(page.locator(part)).to_contain_text(tag)
        assert await page.locator(".card h3").all_text_contents() == [point.name for point in site.points]
        assert await page.inner_text("h1") == site.name
        assert await page.locator("main img, body script").count() == 0
        assert "1 Jan 2025 01:01:00" in await page.inner_text("#clock")

        live = daemon.status
        daemon.status = replace(live, data_age=300.0)
        await expect(page.locator("#banner")).to_contain_text(re.compile("Stale data.*5 min old"))
        daemon.status = replace(live, measurements=None, data_age=None, plan=None)
        await expect(page.locator("#banner")).to_contain_text("No data")
        daemon.status = live
        await expect(page.locator("#banner")).to_be_hidden()
        assert faults == []


async def test_a_town_of_2600_pipes_shows_what_runs_and_what_binds():
    site = parse_site(town_document(37, web=ANY_PORT), CASES / "town.toml")
    binding = (
        Binding("storage_max", "West", (1,), None, "m3", ""),
        Binding("capacity", "B", (1, 2), None, "m", ""),
        Binding("min_head", "C", (2,), None, "m", ""),
    )
    plan = records.plan(site, binding=binding)
    async with serving(site, plan=plan) as daemon, visit(daemon.url) as (page, faults):
        bound = page.locator("#map g:has(> g > .binds)")
        await expect(bound).to_have_text([re.compile("^West3.00 mfull$"), re.compile(r"^B\d+full speed$")])
        assert len(site.pipes) > 2600
        assert await page.locator("#map *").count() < 200
        await expect(page.locator("#map g.warning").last).to_contain_text("N36-36")  # the highest junction
        await expect(page.locator("#network-note")).to_contain_text("24 of 37 junctions")
        await expect(page.locator("#network .card").first).to_contain_text("EastTank3.00 mmin 1.00, max 5.00")
        await expect(page.locator("#readiness")).to_contain_text("ready for auto")
        await expect(page.locator("#errors tr").nth(1)).to_have_text("East m³5.05.05.016.0")
        await page.locator("#map .node.outlet").hover()
        await expect(page.locator("#map-caption")).to_contain_text(re.compile("m³/h from N36-34 to Works"))
        assert faults == []


async def test_fifty_wells_fit_a_phone():
    async with (
        serving(case_site("large", web=ANY_PORT)) as daemon,
        visit(daemon.url, 400, 800) as (page, faults),
    ):
        await expect(page.locator(".card")).to_have_count(50)
        assert await page.locator("#map .node.running").count() == 50
        assert await page.evaluate("document.documentElement.scrollWidth") == 400
        assert faults == []
