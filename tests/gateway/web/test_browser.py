"""The page itself, in headless Chromium, which is set to a zone far from the site's."""

import re
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from microgrid_gateway.gateway.access import Role
from microgrid_gateway.information_model.assets import Inverter
from microgrid_gateway.information_model.tariff import Tariff
from tests.integration.rig import campus, changed

from .bench import FIVE_CHARGES, SLOW_CYCLE, hmi_at, idle_hmi_at, works

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]
expect.set_options(timeout=20_000)

OFFLINE = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)
WATCH_POLICY = """
    window.violations = [];
    addEventListener("securitypolicyviolation", (event) => violations.push(event.violatedDirective));
"""
SIDEWAYS_PX = "document.documentElement.scrollWidth - innerWidth"
# Pairs of labels in the diagram that touch, and labels that leave it.
COLLISIONS = """(svg) => {
    const frame = svg.getBoundingClientRect();
    const boxes = [...svg.querySelectorAll("text:not(.inside), .body")].map((part) => {
        const { left, right, top, bottom, height } = part.getBoundingClientRect();
        return { name: part.textContent, left, right, top: top + height / 5, bottom: bottom - height / 5 };
    });
    const touch = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const leaves = (a) =>
        a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom;
    return boxes.filter((a) => leaves(a) || boxes.some((b) => a !== b && touch(a, b))).map((a) => a.name);
}"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(chromium):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE.split())
        yield browser
        await browser.close()


@asynccontextmanager
async def opened(browser, url):
    """On leaving, checks that no script failed, nothing came from elsewhere and the policy was kept."""
    async with await browser.new_context(timezone_id="America/Los_Angeles") as context:
        page, errors, requests = await context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        await page.add_init_script(WATCH_POLICY)
        await page.goto(url)
        yield page
        assert errors == []
        assert [each for each in requests if not each.startswith(url)] == []
        # Plotly tries once to add the style sheet of its maps, which no page uses.
        assert await page.evaluate("violations") in ([], ["style-src-elem"])


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def asset(page, name):
    return page.locator(f'[data-asset="{name}"]')


async def go(page, tab):
    await page.get_by_role("navigation").get_by_role("link", name=tab).click()


async def sign_in(page, name, password):
    await page.get_by_label("User name").fill(name)
    await page.get_by_label("Password").fill(password)
    await page.keyboard.press("Enter")


async def test_an_operators_shift(browser, tmp_path):
    async with hmi_at(tmp_path) as hmi, opened(browser, hmi.url) as page:
        rig, dialog, banners = hmi.rig, page.get_by_role("dialog"), page.locator("#banners")
        await expect(page.locator("#header")).to_contain_text(re.compile("Campus.*Simulated.*10:00:00KST"))
        await expect(page.locator(".reason")).to_have_text(rig.reason)
        await expect(banners).to_be_empty()
        await expect(button(page, "Manual")).to_be_hidden()

        await button(page, "Sign in to operate").click()
        await sign_in(page, "operator", rig.demo.password)
        await expect(dialog).to_be_hidden()
        await page.get_by_label("Direction").select_option("Charge")
        await page.get_by_label("Power in kW").fill("400")
        await page.keyboard.press("Enter")
        await button(page, "Send setpoint").click()
        await expect(dialog).to_contain_text("Refused: -400.0 is outside -125 to 250 kW")
        await page.keyboard.press("Escape")

        await page.get_by_label("Power in kW").fill("40")
        await page.keyboard.press("Enter")
        await expect(dialog).to_contain_text("Charge ESS1 at 40 kW?")
        await page.keyboard.press("Enter")  # a second Enter cancels
        await expect(dialog).to_be_hidden()
        assert rig.station.commands.mode == "automatic"
        await button(page, "Set…").click()
        await button(page, "Send setpoint").click()
        await expect(banners).to_contain_text("Manual mode. The schedule is set aside until 11:00.")

        rig.inject("bad", "PV1/MMXU1.TotW.mag.f")
        await rig.advance(120)
        await expect(asset(page, "PV1")).to_have_accessible_name("PV1: power unknown, Bad quality")
        await expect(page.locator(".status")).to_contain_text("0 · Not valid")
        await button(page, "Automatic").click()
        await button(page, "Change mode").click()
        await expect(banners).not_to_contain_text("Manual")

        await go(page, "Alarms")
        await button(page, "Acknowledge…").click()
        await page.get_by_label("Comment").fill("<b>cable</b>")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("region", name="History")).to_contain_text("operator: <b>cable</b>")
        await go(page, "Audit")
        await expect(page.get_by_role("row").filter(has_text="manual → automatic")).to_contain_text(
            "operator"
        )


async def test_a_degraded_site_at_night_and_its_upkeep(browser, tmp_path):
    site = campus(
        control=SLOW_CYCLE | {"on_fault": "carry_on"}, loads={"derived": True}, tariff={"periods": ()}
    )
    site = changed(site, batteries=(*site.batteries, changed(site.batteries[0], name="ESS2")))
    async with hmi_at(tmp_path, site, at="2026-03-10 21:00") as hmi, opened(browser, hmi.url) as page:
        dialog, side, losses = page.get_by_role("dialog"), page.locator(".side"), page.locator(".losses")
        hmi.rig.inject("asleep", "PV1")
        trip = hmi.rig.inject("trip", "ESS2")
        await hmi.rig.advance(300)
        await expect(asset(page, "ESS2")).to_have_accessible_name("ESS2: 0.0 kW, Out of use")
        await expect(asset(page, "PV1")).to_have_accessible_name("PV1: no reading, Asleep")
        await expect(asset(page, "General")).to_contain_text("Derived load")
        await expect(page.locator(".status .warning")).to_have_text("1 · Degraded")
        await expect(page.locator(".status")).to_contain_text("All good")
        await expect(losses).to_contain_text(re.compile("ESS2 reports .* failed; prices are missing"))
        await expect(page.locator(".reason")).not_to_contain_text("Degraded")
        await expect(side).to_contain_text(re.compile("Out of use.*Guessed: 0.01 USD/kWh"))
        await expect(side.locator(".minor")).to_have_count(0)

        await button(page, "Sign in").click()
        await sign_in(page, "operator", hmi.password)
        await button(page, "Take out of service: ESS2").click()
        await expect(dialog).to_contain_text(re.compile("told 0 kW.*NOT isolated.*taken at its word"))
        await button(page, "Take out of service").click()
        await expect(asset(page, "ESS2")).to_have_accessible_name("ESS2: 0.0 kW, Out of service")
        await expect(button(page, "Set the month's peak…")).to_have_count(0)
        hmi.rig.mend(trip)
        await hmi.rig.advance(180)
        await button(page, "Return to service: ESS2").click()
        await button(page, "Return to service").click()
        await expect(dialog).to_be_hidden()
        await hmi.rig.advance(120)
        await expect(losses).not_to_contain_text("ESS2")

        hmi.accounts.set("erin", Role.ENGINEER, hmi.password)
        await button(page, "Sign out").click()
        await button(page, "Sign in").click()
        await sign_in(page, "erin", hmi.password)
        await page.set_viewport_size({"width": 390, "height": 844})
        await button(page, "Set the month's peak…").click()
        await page.get_by_label("Peak in kW").fill("123.4")
        await button(page, "Set peak").click()
        await expect(side).to_contain_text("Month's peak123.4 kW")
        assert await page.locator(".diagram svg").evaluate(COLLISIONS) == []
        assert await page.evaluate(SIDEWAYS_PX) == 0

        await go(page, "Schedule")
        await expect(page.locator("main")).to_contain_text("Prices are missing from 21:00 to 24:00")


@pytest.mark.slow
async def test_an_engineer_sets_the_peak_of_one_of_five_charges(browser, tmp_path):
    tariff = Tariff.model_validate({"price_per_kwh": 0.1, "demand_charges": FIVE_CHARGES, "billing_day": 5})
    site = campus(control=SLOW_CYCLE, tariff=tariff)
    async with hmi_at(tmp_path, site) as hmi, opened(browser, hmi.url) as page:
        await page.set_viewport_size({"width": 390, "height": 844})
        await expect(page.locator(".charges h3")).to_have_text([each["name"] for each in FIVE_CHARGES])
        midday = page.get_by_role("region", name="Midday")
        await expect(midday).to_contain_text("Applies nowPeak—Billed—")
        await hmi.rig.advance(300)
        hmi.accounts.set("erin", Role.ENGINEER, hmi.password)
        await button(page, "Sign in").click()
        await sign_in(page, "erin", hmi.password)
        await button(page, "Set peak: Midday").click()
        await page.get_by_label("Peak in kW").fill("123.4")
        await button(page, "Set peak").click()
        await expect(midday).to_contain_text("Peak123.4 kWBilled123.4 kWPaid up to123.4 kW")
        assert await page.evaluate(SIDEWAYS_PX) == 0

        await go(page, "Analysis")
        await expect(page.locator(".toolbar h2")).to_have_text("March 2026 · 5 Mar to 4 Apr")
        await expect(page.get_by_role("row", name="Midday")).to_contain_text("2\u202f468.002\u202f468.000.00")


async def test_manual_mode_that_does_not_lapse(browser, tmp_path):
    site = campus(control=SLOW_CYCLE | {"mode": "manual"})
    async with idle_hmi_at(tmp_path, site) as hmi, opened(browser, hmi.url) as page:
        banners = page.locator("#banners")
        await expect(banners).to_contain_text(
            "until an operator changes the mode. The batteries are told 0 kW."
        )
        await button(page, "Sign in").click()
        await sign_in(page, "operator", hmi.password)
        await expect(page.get_by_role("dialog")).to_be_hidden()
        await page.get_by_label("Power in kW").fill("40")
        await button(page, "Set…").click()
        await expect(page.get_by_role("dialog")).to_contain_text("then stays in manual mode at 0 kW")
        await button(page, "Send setpoint").click()
        await expect(banners).to_contain_text("changes the mode. Setpoints return to 0 kW at 11:00.")


async def test_a_hybrid_inverter_is_drawn_with_its_rating(browser, tmp_path):
    site = works(inverters=(Inverter(name="Hybrid1", rated_kw=40, assets=("South",)),))
    async with hmi_at(tmp_path, site, at="2026-10-25 11:00") as hmi, opened(browser, hmi.url) as page:
        await expect(page.locator("[data-asset]")).to_have_count(16)
        inverter = page.locator('[data-line="Hybrid1 workshop"]')
        await expect(inverter).to_contain_text(re.compile("Inverter Hybrid1: .* of 40 kW"))


async def test_a_large_site_with_hostile_names_through_an_outage(browser, tmp_path):
    site = works(batteries={"initial_soc_pct": 20, "max_discharge_kw": 20})
    async with hmi_at(tmp_path, site, at="2026-10-25 11:00") as hmi, opened(browser, hmi.url) as page:
        await hmi.rig.advance(600)
        await expect(page.get_by_role("heading", level=1)).to_have_text(site.name)
        await expect(page.locator("[data-asset]")).to_have_count(16)
        await expect(asset(page, "Roof").locator(".flow-up")).to_have_count(1)  # into its bus, from below
        await expect(page.locator('[data-line="main workshop"]')).to_contain_text("of 400 kW")
        await page.get_by_text("Measurements").click()
        await expect(page.get_by_role("region", name="Measurements")).to_contain_text(
            "<script>window.hacked=1"
        )

        hmi.rig.inject("outage")
        await hmi.rig.advance(180)
        await expect(page.locator("#banners")).to_contain_text(re.compile("Grid outage.*Shed: Presses"))
        await expect(asset(page, "Presses")).to_have_accessible_name("Presses: 0.0 kW, Shed")
        await expect(asset(page, "Utility").locator("[data-breaker=open]")).to_be_visible()
        for width, height in ((1024, 768), (768, 1024)):
            await page.set_viewport_size({"width": width, "height": height})
            await page.evaluate("new Promise(requestAnimationFrame)")
            assert await page.locator(".diagram svg").evaluate(COLLISIONS) == []
            assert await page.evaluate(SIDEWAYS_PX) == 0

        await go(page, "Schedule")
        await expect(page.locator("main")).to_contain_text("this day has 25 hours")
        await expect(page.locator(".annotation-text")).to_have_text([p.name for p in site.tariff.periods])
        utility = page.locator("figure").first
        await utility.get_by_role("group").press("Home")
        await expect(utility).to_contain_text(re.compile("00:00–00:05 CEST.*Actual—"))  # noqa: RUF001
        # Two measured steps are one short line. Nothing is drawn at zero around them.
        drawn = "(plot) => plot.data.at(-1).y.filter((kw) => kw != null).length / 2"
        assert await utility.locator(".canvas").evaluate(drawn) == 2

        box = await utility.locator(".canvas").bounding_box()
        await page.mouse.move(box["x"] + 200, box["y"] + 60)
        await page.mouse.down()
        await page.mouse.move(box["x"] + 400, box["y"] + 60, steps=2)
        await page.mouse.up()
        first_tick = page.locator("figure").nth(1).locator(".xtick text").first
        await expect(first_tick).not_to_have_text("00:00 CEST")  # the other charts zoom with it
        await button(page, "Whole day").click()
        await expect(first_tick).to_have_text("00:00 CEST")

        await go(page, "Analysis")
        await expect(page.get_by_role("link", name="Sun 25 Oct")).to_be_visible()
        await expect(page.locator(".tiles")).to_contain_text("<i>€")
        async with page.expect_download() as download:
            await page.get_by_role("link", name="Export CSV").click()
        assert (await download.value).suggested_filename == "analysis-2026-10.csv"
        assert await page.evaluate(SIDEWAYS_PX) == 0
        assert await page.evaluate("window.hacked") is None


async def test_a_protected_bare_site_then_a_stall_then_silence(browser, tmp_path):
    site = campus(control=SLOW_CYCLE, pv=(), batteries=())
    async with hmi_at(tmp_path, site) as hmi, hmi.reconfigured(sign_in_to_read=True) as protected:
        hmi.accounts.set("wall", Role.VIEWER, hmi.password)
        async with opened(browser, protected.url) as page:
            await sign_in(page, "wall", "wrong")
            await expect(page.get_by_role("alert")).to_have_text("Wrong name or password.")
            await sign_in(page, "wall", hmi.password)
            await expect(page.locator("[data-asset]")).to_have_count(3)
            await expect(page.locator(".control")).to_contain_text("The role viewer may not operate.")

            await go(page, "Forecasts")
            await button(page, "Previous day").click()
            await expect(page.locator(".toolbar h2")).to_have_text(re.compile("Monday,? 9 March 2026"))
            await expect(page.locator("figure:visible h2")).to_have_text(
                [re.compile("Load"), re.compile("Error")]
            )

            banners = page.locator("#banners")
            hmi.rig.clock.skip(600)
            await expect(banners).to_contain_text(
                "The control cycle has stalled. No cycle has ended for 10 min"
            )
            await hmi.rig.advance(60)
            await expect(banners).not_to_contain_text("stalled")

            # A cable is pulled: requests are neither answered nor refused.
            await page.route("**/hmi/now", lambda route: None)
            await expect(banners).to_contain_text(
                re.compile("No connection to the gateway.*as it was at 10:11:00")
            )
            await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
            await page.unroute_all(behavior="ignoreErrors")
            await expect(banners).not_to_contain_text("No connection")

            await button(page, "Sign out").click()
            await expect(page.get_by_label("Password")).to_be_visible()
            await expect(page.locator("body")).not_to_contain_text("Campus")
