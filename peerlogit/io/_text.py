"""From a file to its text: the one place that decompresses and decodes."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path
from typing import IO, Any, TypeAlias

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

_MAX_EXPANSION, _FREE_BYTES = 200, 2**24
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(source: Source, encoding: str | None = None) -> str:
    """Return the text, with every line ending in a line feed."""
    data = source.read() if hasattr(source, "read") else Path(source).read_bytes()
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
    return text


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
        return gzip.decompress(data)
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
