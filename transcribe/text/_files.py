"""Reading text as people save it, and writing files so that none is ever left half written."""

from __future__ import annotations

import contextlib
import math
import os
import re
import uuid
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import ProblemError

MAX_BYTES = 256 * 2**20
# Latin-1 takes any bytes, so the numbers in a file of another code page can still be read.
_NARROW = ["utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# What other code pages look like when read as Windows-1252: runs of accents, or a symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[A-Za-z][^\x00-\x7f\xa0À-ÖØ-öø-ÿœŒ’–—…´][A-Za-z]|[a-z][À-Þ]|[¢-ª¬±-³¶-¹¼-¾ƒˆ‡†‰˜][a-z]{2}"
)


def read_bytes(path: str | PathLike[str], limit: int = MAX_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > limit else file.read(-1 if size else limit + 1)
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
    if max(size, len(data)) > limit:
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
    if not data:
        raise ProblemError(f"{path} is empty.")
    name = encoding or _encoding(path, data)
    try:
        text = data.decode(name)
    except LookupError:
        raise ProblemError(f"Unknown encoding {name!r}. Expected a name such as utf-8 or cp1250.") from None
    except UnicodeError as error:
        raise ProblemError(f"{path} is not a text file in {name}: {error}.") from None
    # Bytes that only happen to be valid UTF-16 give next to no digits, commas or line breaks.
    head = text[:100_000]
    if "\0" in text or (name in _WIDE and len(head) > 2 and 10 * sum(map(str.isascii, head)) < len(head)):
        raise _not_text(path)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    for ending in ("\r\r\n", "\r\n", "\r"):  # re.sub would hold every line as a string of its own.
        text = text.replace(ending, "\n")
    if not text or text.isspace():
        raise ProblemError(f"{path} is empty.")
    is_doubtful = name == "latin_1" or (name == "cp1252" and _NOT_WESTERN.search(text))
    return text, name if is_doubtful and not encoding else ""


def _encoding(path: str | PathLike[str], data: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library's scores suit prose. In a table of prices it would take £5 for Â£5, or for Chinese.
    known = _WIDE if b"\0" in data else _NARROW
    matches = from_bytes(data, cp_isolation=known, threshold=math.inf, preemptive_behaviour=False)
    fitting = [name for match in matches for name in match.could_be_from_charset]
    if not fitting:
        raise _not_text(path)
    return fitting[0] if known is _WIDE else min(fitting, key=_NARROW.index)


def _not_text(path: str | PathLike[str]) -> ProblemError:
    return ProblemError(f"{path} is not a text file. Save it as plain text, in UTF-8.")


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
