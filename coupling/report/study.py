"""The report of a study: its study.json, and every PNG figure and CSV table in its folder."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coupling.report import page
from coupling.report.screen import screen_sections, screen_verdict
from gridtear_common.errors import InputError
from gridtear_common.files import read_bytes, read_json, read_text

FORMAT = 1
_LEADING_KEYS = ("format", "study", "title", "findings", "warnings", "captions")


def write_study_report(folder: Path) -> Path:
    """Write `folder`/report.html.

    Of study.json, `title` (else `study`) heads the page, `findings` and `warnings` are lists of sentences, and
    `captions` maps a file's name to a sentence. Every other key, such as `inputs` or `versions`, is shown as it is.
    """
    study = read_json(folder / "study.json", FORMAT)
    captions = study.get("captions", {})
    warnings = page.section("Warnings", page.bullets(study.get("warnings", []), "warnings"))
    files = sorted(folder.glob("*.png")) + sorted(folder.glob("*.csv"))
    is_screen = study.get("study") == "screen"
    if is_screen:
        pieces = _screen(folder / "screen.csv", study, warnings)
        files.remove(folder / "screen.csv")
    else:
        pieces = [page.section("Findings", page.bullets(study.get("findings", []))), warnings]
    for path in files:
        caption = str(captions.get(path.name, ""))
        content = (
            page.picture(read_bytes(path), caption or path.name)
            if path.suffix == ".png"
            else _csv_table(path, 10 if is_screen else 50)
        )
        drawings = [path.with_suffix(kind) for kind in (".svg", ".pdf") if path.suffix == ".png"]
        links = [page.link(drawing.name, drawing.name) for drawing in drawings if drawing.exists()]
        pieces.append(page.section(path.name, page.paragraph(caption, "note"), content, *links))
    rest = {key: value for key, value in study.items() if key not in _LEADING_KEYS}
    plain = {key: value for key, value in rest.items() if not _has_own_section(value)}
    pieces.append(page.section("Settings and figures", _pairs(plain)))
    for key, value in rest.items():
        if key not in plain:
            pieces.append(page.section(key.replace("_", " ").capitalize(), _content(value)))
    title = study.get("title") or f"Study: {study.get('study', folder.name)}"
    page.write_page(folder / "report.html", str(title), pieces)
    return folder / "report.html"


def _has_own_section(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(entry, Mapping) for entry in value)
    return isinstance(value, Mapping) or (isinstance(value, str) and "\n" in value)


def _content(value: Any) -> str:
    if isinstance(value, str):
        return page.verbatim(value)
    return _pairs(value) if isinstance(value, Mapping) else page.records(value)


def _pairs(values: Mapping[str, Any]) -> str:
    return page.table(["name", "value"], values.items())


def _read_csv(path: Path) -> list[list[str]]:
    """The header, then the rows."""
    try:
        return list(csv.reader(io.StringIO(read_text(path)))) or [[]]
    except csv.Error as error:
        raise InputError(f"{path}: not valid CSV: {error}") from None


def _csv_table(path: Path, first: int) -> str:
    header, *rows = _read_csv(path)
    return page.table(header, (list(map(page.rounded, row)) for row in rows), first)


def _screen(path: Path, study: Mapping[str, Any], warnings: str) -> list[str]:
    header, *table = _read_csv(path)
    try:
        rows = [dict(zip(header, row, strict=True)) for row in table]
        caption = study.get("captions", {}).get(path.name, "")
        return [screen_verdict(rows, study.get("findings", [])), warnings, *screen_sections(path.parent, rows, caption)]
    except (KeyError, ValueError):
        raise InputError(f"{path}: is not the table that gridtear screen wrote") from None
