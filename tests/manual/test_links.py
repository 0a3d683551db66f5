"""Every link of the manual leads somewhere, and the index leaves no page out."""

import re

from tests.support.manual import PAGES
from tests.support.needs import ROOT


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them of headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def test_links_lead_to_a_file_and_a_heading():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in {*PAGES, *ROOT.glob("*.md")}
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_index_has_every_page():
    index = ROOT / "docs/README.md"
    listed = {target for target, _ in links(index)}
    assert len(listed) > 30
    assert not set(index.parent.glob("*.md")) - listed - {index}
