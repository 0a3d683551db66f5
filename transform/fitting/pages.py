"""Reports as single HTML pages."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.25; overflow-wrap: anywhere }
h2 { margin-top: 2.25rem; font-size: 1.25rem; border-bottom: 1px solid #ccc }
img { width: 45rem; max-width: 100% }
.maps { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 1rem }
.maps img { width: 100%; max-width: 60rem; margin: 0 auto }
.verdict { padding: .1rem 1.25rem; background: #eef3f9; border-left: 4px solid #1759a6 }
.verdict h2 { margin-top: 1rem; border: 0 }
.table { overflow-x: auto; margin-bottom: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ccc; text-align: right }
th:first-child, td:first-child { text-align: left }
@media (max-width: 30rem) { table { font-size: .8rem } th, td { padding: .2rem } }
dl { display: grid; grid-template-columns: auto 1fr; gap: 0 1rem; overflow-wrap: anywhere }
dt { font-weight: 600; white-space: nowrap } dd { margin: 0 }
"""


def page(title_html: str, parts: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title_html}</title>\n<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n</html>\n"
    )


def image(description: str, png: bytes) -> str:
    return f'<img alt="Map: {description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def side_by_side(images: Iterable[str]) -> str:
    return '<div class="maps">' + "\n".join(images) + "</div>"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["<tr>" + "".join(f"<th>{header}" for header in headers)]
    lines += ["<tr>" + "".join(f"<td>{escape(str(cell))}" for cell in row) for row in rows]
    return '<div class="table"><table>\n' + "\n".join(lines) + "\n</table></div>"
