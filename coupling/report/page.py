"""The pieces of a page. Every function here escapes the text that it is given, so names from files stay text."""

from __future__ import annotations

import base64
import importlib.util
import json
import os
import shutil
import zlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote

from gridtear_common.errors import GridtearError
from gridtear_common.files import replacing
from gridtear_common.words import shortened

FORMAT = 1
_HERE = Path(__file__).parent
_LARGEST = 9_900_000  # bytes, beyond which it is worth the time to compress plotly.js
_PLAIN_ROWS = 300  # of a table, which show even where scripts do not run; the rest are packed
_LONG_ITEM = 300  # characters
# The page may run its own scripts and fetch nothing.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}" if abs(value) >= 10_000 else str(value)
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {shown(entry)}" for key, entry in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(shown(entry) for entry in value)
    return "\u2013" if value is None else str(value)


def rounded(text: str, digits: int = 4) -> str:
    """A cell of a CSV file. What was written at full precision is rounded; names and bus numbers stay as they are."""
    try:
        value = float(text) if "." in text and len(text) > 8 else None
    except ValueError:
        return text
    return text if value is None else shown(value) if abs(value) >= 1e4 else f"{value:.{digits}g}"


def section(title: str, *pieces: str) -> str:
    """Nothing, if no piece has anything to show."""
    return f"<section><h2>{escape(title)}</h2>\n{''.join(pieces)}</section>\n" if any(pieces) else ""


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>\n' if text else ""


def verdict(headline: str, details: Iterable[object] = (), tone: str = "plain") -> str:
    """The answer that leads a page. `tone` is "good", "bad" or "plain"."""
    return f'<div class="verdict {tone}"><h2>{escape(headline)}</h2>{bullets(details)}</div>\n'


def folded(title: str, *pieces: str, is_open: bool = False) -> str:
    """Its charts are drawn once it is opened."""
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>\n{''.join(pieces)}</details>\n"


def link(text: str, path: str) -> str:
    """To a file at or below the page's own folder."""
    return f'<p><a href="./{quote(path)}">{escape(text)}</a></p>\n'


def subheading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>\n"


def bullets(items: Iterable[object], style: str = "") -> str:
    """A long list within an item is folded, so that it does not push the answer off the screen."""

    def entry(text: str) -> str:
        is_long = len(text) > _LONG_ITEM and (brief := shortened(text)) != text
        return folded(brief, escape(text)) if is_long else escape(text)

    entries = "".join(f"<li>{entry(shown(item))}</li>" for item in items)
    return f'<ul class="{style}">{entries}</ul>\n' if entries else ""


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>\n" if text else ""


def tiles(figures: Mapping[str, object]) -> str:
    cells = (f"<div><b>{escape(shown(value))}</b>{escape(name)}</div>" for name, value in figures.items())
    return f'<div class="tiles">{"".join(cells)}</div>\n'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], first: int = 50) -> str:
    """All its rows, which the reader can sort and search. The `first` few show until more are asked for."""
    texts = [[shown(value) for value in row] for row in rows]
    body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>\n" for row in texts[:_PLAIN_ROWS])
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    rest = f' data-rest="{packed_json(texts[_PLAIN_ROWS:])}"' if len(texts) > _PLAIN_ROWS else ""
    return (
        f'<div class="table" data-first="{first}"{rest}><table><tr>{head}</tr>\n{body}</table></div>\n' if body else ""
    )


def records(entries: Sequence[Mapping[str, object]]) -> str:
    """A table with one column for each key that any entry has."""
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    return table([name.replace("_", " ") for name in names], ([entry.get(name) for name in names] for entry in entries))


def picture(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">\n'


class Bulk:
    """Packed data in a figure. They need no escapes, and looking for any would take longer than packing them."""

    def __init__(self, text: str) -> None:
        self.text = text


def chart(name: str, figure: Mapping[str, Any]) -> str:
    """A plotly figure. Its labels must have passed through `label`."""
    mark = os.urandom(16).hex()
    bulk: list[str] = []

    def marked(value: Bulk) -> str:
        bulk.append(value.text)
        return mark

    around = json.dumps(figure, separators=(",", ":"), default=marked).replace("<", "\\u003c").split(mark)
    head = f'<div class="chart" id="{escape(name)}"><script type="application/json">'
    return "".join([head, *chain.from_iterable(zip(around, [*bulk, "</script></div>\n"], strict=True))])


def label(text: str) -> str:
    """Plotly reads tags and templates in its labels."""
    return escape(text, quote=False).replace("%", "&#37;")


def packed(data: bytes | memoryview, level: int = 1, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    compressor = zlib.compressobj(level, strategy=strategy)
    return base64.b64encode(compressor.compress(data) + compressor.flush()).decode()


def packed_json(content: object) -> str:
    return packed(json.dumps(content, separators=(",", ":")).encode())


def write_page(path: Path, title: str, pieces: Iterable[str]) -> None:
    pieces = list(pieces)
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta name="gridtear-format" content="{FORMAT}">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{(_HERE / 'report.css').read_text('utf-8')}</style></head>\n"
    )
    scripts = [_HERE / "report.js", _HERE / "tables.js"]
    if any('<div class="chart"' in piece for piece in pieces):
        scripts.append(_HERE / "explorer.js")
        plotly = _plotly_script()
        if sum(map(len, pieces)) + plotly.stat().st_size <= _LARGEST:
            scripts.append(plotly)
        else:
            pieces.append(f'<script id="packed-script" type="text/plain">{packed(plotly.read_bytes())}</script>')
    with replacing(path) as scratch, scratch.open("wb") as file:
        for text in (f"{head}<body><main><h1>{escape(title)}</h1>\n", *pieces, "</main>\n"):
            file.write(text.encode(errors="replace"))
        for script in scripts:
            file.write(b"<script>")
            with script.open("rb") as source:
                shutil.copyfileobj(source, file)
            file.write(b"</script>\n")
        file.write(b"</body></html>\n")


def _plotly_script() -> Path:
    package = importlib.util.find_spec("plotly")  # importing it would take longer than a small run
    if package is None or package.origin is None:
        raise GridtearError("the report needs the plotly package, which is not installed")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
