import re

import pytest
from playwright.async_api import expect

from tests.ntrip.web.demo import log_in, running_demo
from tests.support import rtcm
from tests.support.browser import PHONE, browser_page
from tests.support.live import PATIENCE_S, LiveCaster
from tests.support.web import CHUR

expect.set_options(timeout=1000 * PATIENCE_S)

AGENT = "<script>alert(1)</script><img src=x onerror=alert(2)>"
PAINTED = """canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return new Set(new Uint32Array(data.buffer)).size;
}"""
GREEN_DOT = """() => {
    const canvas = document.querySelector(".leaflet-overlay-pane canvas");
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const pixel = data.findIndex((green, at) => at % 4 == 1 && green > data[at - 1] + 99) >> 2;
    const [own, map] = [canvas, canvas.closest("#map")].map(one => one.getBoundingClientRect());
    return {x: own.x - map.x + pixel % canvas.width, y: own.y - map.y + pixel / canvas.width + 3};
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPOCHCASTER_DATA", str(tmp_path_factory.mktemp("no grids")))
        patch.setenv("EPOCHCASTER_OFFLINE", "1")
        with running_demo() as demo:
            yield demo


@pytest.fixture
async def live(demo):
    live = LiveCaster(demo.port)
    yield live
    live.close()


async def test_an_operator_follows_a_rover_whose_agent_is_a_script(demo, live):
    rover = await live.ask(f"GET /{demo.mountpoint} HTTP/1.0\r\nUser-Agent: {AGENT}\r\n\r\n".encode())
    async with browser_page() as page:
        dialogs = []

        async def accept(dialog):
            dialogs.append(dialog.type)
            await dialog.accept()

        page.on("dialog", accept)
        await log_in(page, demo.url, *demo.login)
        await expect(page.locator("#sources")).to_contain_text(re.compile(r"live.*age.*0 CRC errors.*1005"))
        await expect(page.locator("#uplift")).to_contain_text(re.compile(r"Uplift in mm/yr.*provisional"))
        assert await page.locator(".leaflet-uplift-pane canvas").evaluate(PAINTED) > 4
        await expect(page.locator(".town span", has_text="Genève")).to_be_in_viewport()
        await expect(page.locator("#sources li").first.locator(".hour i")).to_have_count(60)
        await expect(page.locator(".base-marker")).to_have_count(1)

        await page.get_by_label("Search rovers").fill("<script>")
        row, chosen = page.locator("#rovers tbody tr"), page.locator("#rover")
        await expect(row).to_have_count(1)
        await expect(row).to_contain_text(AGENT)
        await expect(row).to_contain_text("waiting for GGA")
        await row.get_by_role("button").click()
        await expect(chosen).to_contain_text(AGENT)
        await expect(page.locator("main script, main img")).to_have_count(0)

        rover.send(rtcm.gga(*CHUR, fix=4))
        await expect(chosen).to_contain_text(re.compile(r"RTK fixed.*E\s2759\d{3}\.\d{3}.*LV95 1993\.0"))
        await expect(chosen.locator(".nodes > *")).to_have_count(16)
        await rover.until_count(1023)
        sent = await rover.until_count(1005, len(rtcm.only(rover.frames, 1005)) + 1)
        [unshifted, *_] = await (await live.rover("OBSERVED")).until_count(1005)
        x_mm, y_mm, z_mm = 1000 * (rtcm.position(sent[-1]) - rtcm.position(unshifted))
        shift = f"X {x_mm:+.1f} Y {y_mm:+.1f} Z {z_mm:+.1f} mm".replace("-", "\N{MINUS SIGN}")
        await expect(chosen).to_contain_text(shift)

        await chosen.get_by_role("button", name="Close").click()
        await expect(chosen).to_be_hidden()
        await page.locator("#map").click(position=await page.evaluate(GREEN_DOT))
        await expect(chosen).to_contain_text(AGENT)

        await chosen.get_by_role("button", name="Disconnect").click()
        assert rtcm.text(await rover.until_closed()).endswith("Disconnected by the operator")
        await expect(chosen).to_contain_text("This rover has left")
        assert dialogs == ["confirm"]

        await page.get_by_role("button", name="Reload configuration").click()
        await expect(page.locator("#notice")).to_contain_text("there is no configuration file")

        await page.route("**/operator/state*", lambda route: route.abort())
        await expect(page.locator("#offline")).to_contain_text("the caster does not answer")


async def test_the_page_shows_the_height_that_the_demo_printed(demo):
    shown_m = float(re.search(r"^ +NAVIGATION .* (\S+)  1021", demo.printed, re.MULTILINE)[1])
    within_1_mm = "|".join(f"{shown_m + off_m:.3f}" for off_m in (-0.001, 0, 0.001))
    async with browser_page() as page:
        await log_in(page, demo.url, *demo.login)
        await expect(page.locator("#rovers tr", has_text="Davos")).to_contain_text(re.compile(within_1_mm))


async def test_both_pages_on_a_phone(demo):
    async with browser_page(PHONE) as page:
        await log_in(page, demo.url, demo.login[0], "wrong")
        await expect(page.locator("#notice")).to_have_text("Wrong user name or password")
        await expect(page.locator("#service")).to_be_hidden()
        await log_in(page, demo.url, *demo.login)
        await page.locator("#rovers tr", has_text="height grid").first.get_by_role("button").click()
        await expect(page.locator("#rover .nodes")).to_be_in_viewport()
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        await page.get_by_role("link", name="Transform points").click()
        await page.get_by_role("button", name="Example").click()
        # The worker starts at low priority, so beside busy processes it needs long.
        await expect(page.locator("#status")).to_contain_text("points", timeout=100_000)
        await expect(page.locator('td[data-column="lat"]').first).to_contain_text("46.87709")

        await page.get_by_role("link", name="Operator").click()
        await page.get_by_role("button", name="Log out").click()
        await expect(page.locator("#rovers tr")).to_have_count(0)
        await page.reload()
        await expect(page.get_by_label("Password")).to_be_visible()


async def test_an_operator_finds_the_one_rover_that_is_in_doubt(demo, live):
    await live.rover(demo.mountpoint, rtcm.gga(*CHUR, fix=7))
    async with browser_page() as page:
        await log_in(page, demo.url, *demo.login)
        await page.get_by_label("Search rovers").fill("doubt")
        await expect(page.locator("#rovers tbody tr")).to_contain_text([re.compile(r"in doubt.*typed in")])
        await expect(page.locator("#rovers tbody tr")).to_have_count(1)
