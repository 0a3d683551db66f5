import csv
import io
import json
import re
import subprocess
import sys

import openpyxl
import pytest

from tests.support.browser import PHONE, browser_page

# Beside busy processes, a worker of low priority gets too little time to answer within its limit.
DEMO = "from ntrip.web.api import worker_queue as w; w._NICENESS = 0; from ntrip.cli.main import main; main()"
PATIENCE_MS = 120_000
pytestmark = pytest.mark.timeout(300)
DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "site.txt"));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""


@pytest.fixture
def demo_url():
    """The page of a running `epochcaster demo`, which has no grids."""
    command = [sys.executable, "-c", DEMO, "demo", "--port", "0", "--web-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(url[0] for line in demo.stdout if (url := re.search(r"http://\S+/$", line)))
        finally:
            demo.terminate()


async def cell(page, column, row=0):
    return await page.locator(f'td[data-label="{column}"]').nth(row).inner_text()


async def test_typing_points_on_a_phone(demo_url, bare_service):
    async with browser_page(PHONE) as page:
        page.set_default_timeout(PATIENCE_MS)
        await page.goto(demo_url)
        await page.get_by_role("button", name="Example").click()
        query = {"easting": 2759640, "northing": 1191000, "height": 595.25, "from_epoch": 2020}
        assert await cell(page, "notation", 1) == bare_service.get("epoch", query).json["notation"]
        assert await page.is_visible("#provisional")
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]

        await page.fill("#points", "<script>alert(1)</script> 2600000 1200000 550\nB 1200000 2600000 550")
        assert await page.is_hidden("#result")
        await page.click("#go")
        assert await cell(page, "name") == "<script>alert(1)</script>"
        assert "Line 2: east and north are swapped" in await page.inner_text("#problems")
        assert (await page.inner_text("#status")).startswith("1 of 2 points")

        await page.fill("#from_epoch", "soon")
        await page.click("#go")
        await page.wait_for_selector("#from_epoch[aria-invalid]")
        assert (
            await page.get_by_role("link", name="Operator").evaluate("link => link.pathname") == "/operator"
        )


async def test_a_file_in_and_a_file_out(service):
    async with browser_page() as page:
        page.set_default_timeout(PATIENCE_MS)
        await page.goto(f"http://127.0.0.1:{service.port}/")
        await page.select_option("#from", "LV95+LN02")
        await page.select_option("#to", "LV95+LHN95")
        content = "Punkt;Ost;Nord;Höhe\r\nPfänder;2'776'668,590;1'265'372,250;1042,624\r\n".encode("cp1252")
        await page.set_input_files("#file", {"name": "Netz.csv", "mimeType": "text/csv", "buffer": content})
        async with page.expect_download() as started:
            await page.click("#download")
        download = await started.value
        [row] = csv.DictReader((await download.path()).read_text("utf-8-sig").splitlines())
        assert (download.suggested_filename, row["Punkt"]) == ("Netz_LV95+LHN95.csv", "Pfänder")
        assert float(row["H"]) == pytest.approx(1042.528, abs=0.001)  # swisstopo's figure
        assert await page.is_hidden("#provisional")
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
        await page.click("#example")
        assert await page.input_value("#from_epoch") == "2020.0"
        await page.select_option("#from", "LV95+LN02")
        assert await page.input_value("#from_epoch") == ""

        await page.fill("#from_epoch", "2020")
        await page.select_option("#to", "LV95+LHN95")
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
