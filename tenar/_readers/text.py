"""The content of a file, out of its archive and decoded."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path

from tenar._core.machine import memory

FilePath = str | os.PathLike[str]

#: The most that an archive or a workbook may expand to.
MOST_BYTES = 2 * 10**9
_MOST_EXPANSION = 1100  # of deflate

ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def unpack(path: FilePath) -> bytes:
    """Return the bytes of a file, or of the one table in a gzip or zip archive."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got {type(path).__name__}")
    file = Path(path).expanduser()
    if file.is_dir():
        raise ValueError(f"{file} is a folder, not a file")
    check_size(file.stat().st_size, path, memory())
    content = file.read_bytes()
    try:
        if content.startswith(_GZIP_MARK):
            return _gunzip(content, path)
        if content.startswith(ZIP_MARK):
            return _unzip(content, path)
    # zipfile reports a password or an unknown compression as a RuntimeError.
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is an archive that cannot be unpacked: {error}") from None
    return content


def check_size(size: float, path: FilePath, most: float = MOST_BYTES) -> None:
    if size > (limit := min(most, memory() / 2)):
        raise ValueError(
            f"{path} holds over {limit / 1e9:.1f} GB, which is the limit here; split it, or store "
            "the series as an array"
        )


def _gunzip(content: bytes, path: FilePath) -> bytes:
    # A gzip file does not state its size, so one that could pass the limit is measured first.
    if _MOST_EXPANSION * len(content) > min(MOST_BYTES, memory() / 2):
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while stream.read(2**22):
                check_size(stream.tell(), path)
    return gzip.decompress(content)


def _unzip(content: bytes, path: FilePath) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        # zipfile reads no more of a member than its header states.
        check_size(sum(entry.file_size for entry in archive.infolist()), path)
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook is a zip archive
            return content
        files = [name for name in names if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        tables = [name for name in files if name.lower().endswith(_TABLE_SUFFIXES)] or files
        tables = [name for name in tables if "metadata" not in name.lower()] or tables
        if len(tables) != 1:
            raise ValueError(f"{path} must hold one table, but holds {tables}; unpack it first")
        with archive.open(tables[0]) as member:
            return member.read(archive.getinfo(tables[0]).file_size + 1)


def decode(content: bytes, encoding: str | None, path: FilePath) -> str:
    """Return the text of a file, in the given encoding or the one that it shows."""
    encoding = encoding or detect_encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        _refuse_binary(content.decode(encoding, "replace"), path)
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: byte {content[error.start]:#04x} is not {encoding} text; "
            "name the file's code page with encoding=, such as 'cp1252', 'cp1251' or 'gbk'"
        ) from None
    _refuse_binary(text, path)
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


def _refuse_binary(text: str, path: FilePath) -> None:
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:1000]):
        raise ValueError(f"{path} is neither text nor a workbook; save it as CSV or xlsx")


def detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if content[1:4:2] == b"\0\0":
        return "utf-16-le"
    if content[0:4:2] == b"\0\0":
        return "utf-16-be"
    if content.isascii():
        return "utf-8"
    # Any bytes pass for Windows-1252, so ask for its signs: accents that stand alone or in
    # pairs, where other scripts fill whole words, and none of them valid as UTF-8.
    is_western = content.decode("utf-8", "ignore").isascii()
    return "cp1252" if is_western and not re.search(rb"[\x80-\xff]{3}", content) else "utf-8"
