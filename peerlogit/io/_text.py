"""From a file to its text: the one place that decompresses and decodes."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, TypeAlias

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

#: A small gzip file can expand to fill the memory. Real networks expand far less.
_MAX_EXPANSION, _FREE_BYTES = 200, 2**24
#: Real files hold about one membership in a byte at most, even when compressed.
_MAX_MEMBERSHIPS, _FREE_MEMBERSHIPS, _MEMBERSHIPS_PER_BYTE = 10**8, 10**6, 20
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(
    source: Source, count_memberships: Callable[[str], int], encoding: str | None = None
) -> str:
    """Return the text, with every line ending in a line feed.

    ``count_memberships`` quickly bounds how many a piece of the text holds.
    """
    data = source.read() if hasattr(source, "read") else Path(source).read_bytes()
    n_stored = len(data)
    if isinstance(data, bytes):
        data = _decode(_gunzip(data) if data[:2] == b"\x1f\x8b" else data, encoding)
    # Files that were joined have a mark at each seam, and DOS ends a file with Ctrl-Z.
    text = data.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ValueError(
            f"This is not a text file: line {line} has the control character "
            f"{control[0]!r}. Save it as text, plain or compressed with gzip."
        )
    _check_size(text, n_stored, count_memberships)
    return text


def _check_size(text: str, n_stored: int, count: Callable[[str], int]) -> None:
    limit = min(
        max(_FREE_MEMBERSHIPS, _MEMBERSHIPS_PER_BYTE * n_stored), _MAX_MEMBERSHIPS
    )
    starts = range(0, len(text) if len(text) > limit else 0, 2**20)
    totals = accumulate(count(text[at : at + 2**20]) for at in starts)
    if any(total > limit for total in totals):
        raise ValueError(
            f"The file has more memberships than the limit of {limit:,}. That is "
            f"{_MEMBERSHIPS_PER_BYTE} for each byte as it is stored, between "
            f"{_FREE_MEMBERSHIPS:,} and {_MAX_MEMBERSHIPS:,}. If you trust it, "
            "decompress it first, or read it with pandas and use "
            "Hypergraph.from_memberships."
        )


def _gunzip(data: bytes) -> bytes:
    """Measure first, keeping nothing, so that a bomb is refused in little memory."""
    compressed, size = io.BytesIO(data), 0
    try:
        with gzip.GzipFile(fileobj=compressed) as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                if size > max(_FREE_BYTES, _MAX_EXPANSION * compressed.tell()):
                    raise ValueError(
                        f"The gzip file expands beyond the limit of {_MAX_EXPANSION} "
                        f"times its size (past the first {_FREE_BYTES // 2**20} MiB). "
                        "If you trust it, decompress it first."
                    )
        # gzip.decompress copies the rest of the file at each of its members.
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read()
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(
            f"The gzip file is damaged ({error}). Copy or compress it again."
        ) from None


def _decode(data: bytes, encoding: str | None) -> str:
    *tried, last = [encoding] if encoding else _likely_encodings(data)
    for name in tried:
        try:
            return data.decode(name)
        except UnicodeDecodeError:
            continue
    try:
        return data.decode(last)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(last, "replace").count("\n") + 1
        raise ValueError(
            f"The file is not {last} text: line {line} has the byte "
            f"{data[error.start]:#04x}. Save it as UTF-8."
        ) from None


def _likely_encodings(data: bytes) -> list[str]:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return [name]
    # Separators and digits have a zero byte in UTF-16, and nothing has one in UTF-8.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 1:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252"]
