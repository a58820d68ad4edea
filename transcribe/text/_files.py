"""Reading text as people save it, and writing files so that none is ever left half written."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import uuid
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import ProblemError

MAX_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when read as Windows-1252: runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[A-Za-z][^\x00-\x7f\xa0À-ÖØ-öø-ÿœŒ’–—…´][A-Za-z]|[a-z][À-Þ]|[¢-ª¬±-³¶-¹¼-¾ƒˆ‡†‰˜][a-z]{2}"
)


def read_bytes(path: str | PathLike[str], limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > limit:
        raise ProblemError(f"{path} is larger than the limit of {limit / 2**20:g} MB.")
    return data


def read_text(path: str | PathLike[str], *, limit: int = MAX_BYTES) -> str:
    """A text file in any usual encoding, with plain newlines, for models that read their own data."""
    return decode(path, read_bytes(path, limit))[0]


def decode(path: str | PathLike[str], data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text with plain newlines, and the code page that it was read in if that is in doubt."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError(
            f"{path} is a workbook in the old .xls format, or has a password. Save it as .xlsx or as CSV."
        )
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise ProblemError(
            f"{path} is a workbook or an archive, not a text file. Save or unpack it as plain text."
        )
    name, sure = (encoding, True) if encoding else _encoding(data)
    try:
        text = data.decode(name, "strict" if sure else "replace")
    except LookupError:
        raise ProblemError(f"Unknown encoding {name!r}. Expected a name such as utf-8 or cp1250.") from None
    except UnicodeError as error:
        raise ProblemError(f"{path} is not a text file in {name}: {error}.") from None
    if "\0" in text:
        raise ProblemError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    text = re.sub("\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if not text.strip():
        raise ProblemError(f"{path} is empty.")
    return text, "" if sure else name


def _encoding(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether the bytes leave little doubt of it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, True
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", True
    with contextlib.suppress(UnicodeDecodeError):
        data.decode("utf-8")
        return "utf-8", True
    with contextlib.suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(data.decode("cp1252")):
            return "cp1252", True
    from charset_normalizer import from_bytes

    guess = from_bytes(data).best()
    return guess.encoding if guess and not guess.encoding.startswith("utf") else "cp1252", False


def write_atomically(path: str | PathLike[str], data: bytes | Callable[[BinaryIO], Any]) -> None:
    """Replace the file in one step: a reader, or a crash, sees the old content or the new.

    `data` is the content, or what writes it to an open file.
    """
    write = data if callable(data) else lambda file: file.write(data)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a pipe or a device is written, not replaced
            with open(path, "wb") as file:
                write(file)
            return
        with open(temporary, "xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
            # A store holds gigabytes. Unless their pages are given back, each part must find fresh memory.
            if hasattr(os, "posix_fadvise"):
                with contextlib.suppress(OSError):
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        os.replace(temporary, target)
    except OSError as error:
        raise ProblemError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if temporary.exists():
            temporary.unlink()
