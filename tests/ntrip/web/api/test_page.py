import csv
import io
import re
import subprocess

import openpyxl
import pytest

from tests.support.browser import PHONE, browser_page
from tests.support.command import EPOCHCASTER

DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "site.txt"));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
}"""


@pytest.fixture
def demo_url():
    """The page of a running `epochcaster demo`, which has no grids."""
    command = [*EPOCHCASTER, "demo", "--port", "0", "--web-port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield next(url[0] for line in demo.stdout if (url := re.search(r"http://\S+/$", line)))
        finally:
            demo.terminate()


async def cell(page, column, row=0):
    return await page.locator(f'td[data-label="{column}"]').nth(row).inner_text()


async def test_typing_points_on_a_phone(demo_url, bare_service):
    async with browser_page(PHONE) as page:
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
