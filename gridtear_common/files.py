"""Reading text as people save it, and writing files that are either whole or absent."""

from __future__ import annotations

import codecs
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridtear_common.errors import InputError

LARGEST_INPUT_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > LARGEST_INPUT_BYTES:
            raise InputError(f"{path}: larger than the limit of {LARGEST_INPUT_BYTES >> 20} MiB for an input file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or a Windows code page, and end every line with a line feed."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path, newest_format: int | None = None) -> dict[str, Any]:
    """Read a JSON object, and refuse one that a later gridtear wrote."""
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    if newest_format is not None:
        check_format(path, content.get("format", 1), newest_format)
    return content


def check_format(path: Path, found: object, newest: int) -> None:
    if found not in range(1, newest + 1):
        raise InputError(f"{path}: has format {found!r}, but this gridtear reads formats up to {newest}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` once it is written in full."""
    scratch = path.with_name(f".{path.name}.{os.urandom(16).hex()}.partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: Path, content: Mapping[str, Any], *, indented: bool = True) -> None:
    """Without indentation it is many times faster."""
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1 if indented else None) + "\n", encoding="utf-8")


def cache_folder() -> Path:
    """Where compiled code, embeddings and calibrations are kept. It may not exist, and may not be writable."""
    if chosen := os.environ.get("GRIDTEAR_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridtear"
