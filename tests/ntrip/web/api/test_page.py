import asyncio
import csv
import io
import json

import openpyxl
import pytest

from tests.support.browser import PHONE, browser_page

PATIENCE_MS = 120_000
pytestmark = pytest.mark.timeout(300)
DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "site.txt"));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""
UNEVEN_WORDS = """async () => {
    const {WORDS} = await import("./static/transform/words.js");
    const slots = text => String(text.match(/{\\w+}/g)?.sort());
    return Object.values(WORDS).filter(all => all.length != 4 || new Set(all.map(slots)).size > 1);
}"""


async def choose_system(page, side, position, heights):
    await page.select_option(f"#{side}_position", position)
    await page.select_option(f"#{side}_height", heights)


async def cell(page, column, row=0):
    return await page.locator(f'td[data-column="{column}"]').nth(row).inner_text()


async def test_typing_points_in_german_on_a_phone(bare_service):
    async with browser_page(PHONE, locale="de-CH") as page:
        page.set_default_timeout(PATIENCE_MS)
        asked = asyncio.Queue()
        await page.route("**/systems", asked.put, times=1)
        await page.goto(f"http://127.0.0.1:{bare_service.port}/")
        held = await asked.get()
        assert await page.inner_text("#loading") == "Systeme werden geladen…"
        assert await page.is_disabled("#go")
        await held.continue_()
        assert "ungeprüft" in await page.inner_text("footer")
        assert await page.evaluate(UNEVEN_WORDS) == []

        await page.get_by_role("button", name="Beispiel").click()
        assert float(await cell(page, "h")) == pytest.approx(947.149, abs=0.001)  # swisstopo's figure
        assert await cell(page, "heightShift") == "+49.788 m"
        assert await page.is_hidden("#provisional")
        assert await page.is_hidden("#loading")

        await page.get_by_label("Aufgabe").select_option(label="Höhen auf 2030 (provisorisch)")
        await page.get_by_role("button", name="Beispiel").click()
        query = {"easting": 2759640, "northing": 1191000, "height": 595.25, "from_epoch": 2020}
        assert await cell(page, "notation", 1) == bare_service.get("epoch", query).json["notation"]
        assert await page.is_visible("#provisional")
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        await page.fill("#points", "<script>alert(1)</script> 2600000 1200000 550\nB 1200000 2600000 550")
        assert await page.is_hidden("#result")
        await page.click("#go")
        assert await cell(page, "name") == "<script>alert(1)</script>"
        assert "Zeile 2: east and north are swapped" in await page.inner_text("#problems")
        assert (await page.inner_text("#status")).startswith("1 von 2 Punkten")
        assert await cell(page, "heightShift", 1) == ""

        await page.get_by_label("Sprache").select_option("fr")
        assert "1 sur 2" in await page.inner_text("#status")
        assert "Écart en altitude" in await page.text_content("thead")

        await page.fill("#from_epoch", "soon")
        await page.click("#go")
        await page.wait_for_selector("#from_epoch[aria-invalid]")
        await page.reload()
        assert await page.inner_text("h1") == "Transformer des points"


async def test_a_file_in_and_a_file_out(service):
    async with browser_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        await page.goto(f"http://127.0.0.1:{service.port}/")
        await page.wait_for_selector("#go:enabled")
        content = "Punkt;Ost;Nord;Höhe\r\nPfänder;2'776'668,590;1'265'372,250;1042,624\r\n".encode("cp1252")
        await page.set_input_files("#file", {"name": "Netz.csv", "mimeType": "text/csv", "buffer": content})
        async with page.expect_download() as started:
            await page.click("#download")
        download = await started.value
        [row] = csv.DictReader((await download.path()).read_text("utf-8-sig").splitlines())
        assert (download.suggested_filename, row["Punkt"]) == ("Netz_LV95+LHN95.csv", "Pfänder")
        assert float(row["H"]) == pytest.approx(1042.528, abs=0.001)  # swisstopo's figure
        assert await page.is_hidden("#provisional")
        moved_mm = float((await cell(page, "heightShift")).replace("\N{MINUS SIGN}", "-").removesuffix(" mm"))
        assert (moved_mm, await cell(page, "positionShift")) == (pytest.approx(-96, abs=1), "0.0 mm")
        async with page.expect_download() as started:
            await page.click("#workbook")
        download = await started.value
        _, cells = openpyxl.load_workbook(io.BytesIO((await download.path()).read_bytes())).active.values
        assert download.suggested_filename == "Netz_LV95+LHN95.xlsx"
        assert (cells[0], cells[3]) == ("Pfänder", float(row["H"]))

        await page.evaluate(DROP, "Zimmerwald 2602030.740 1191775.030 897.915")
        assert await cell(page, "name") == "Zimmerwald"
        assert float(await cell(page, "H")) == pytest.approx(897.906, abs=0.001)


async def test_the_example_a_question_a_warning_and_geodata(service):
    async def choose(name, content):
        await page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})

    async def downloaded(button):
        async with page.expect_download() as started:
            await page.click(button)
        download = await started.value
        return download.suggested_filename, (await download.path()).read_text()

    async with browser_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        await page.goto(f"http://127.0.0.1:{service.port}/")
        await page.select_option("#task", "toEpoch")
        await page.click("#example")
        assert await page.input_value("#from_epoch") == "2020.0"
        await choose_system(page, "from", "LV95", "LN02")
        assert await page.input_value("#from_epoch") == ""

        await page.fill("#from_epoch", "2020")
        await choose_system(page, "to", "LV95", "LHN95")
        await page.click("#go")
        await page.wait_for_selector("#warnings:has-text('official LN02 heights hold for 1993.0')")
        await page.fill("#from_epoch", "")

        await choose("a.txt", b"1001 2602030.740 1191775.030 12 897.915")
        await page.get_by_role("button", name="Use E=2,N=3,H=5").click()
        assert float(await cell(page, "H")) == pytest.approx(897.906, abs=0.001)  # swisstopo's figure

        await choose("a.koo", b"$$PK\n" + b"Z".ljust(32) + b"2602030.74001191775.0300      897.9150")
        name, text = await downloaded("#same")
        assert (name, float(text.split()[-1])) == ("a_LV95+LHN95.koo", pytest.approx(897.906, abs=0.001))

        await choose("a.geojson", b'{"type": "Point", "coordinates": [2602030.740, 1191775.030, 897.915]}')
        name, text = await downloaded("#download:has-text('GeoJSON')")
        assert name == "a_LV95+LHN95.geojson"
        assert json.loads(text)["coordinates"][2] == pytest.approx(897.906, abs=0.001)
