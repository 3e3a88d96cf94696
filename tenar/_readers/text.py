"""The content of a file, out of its archive and decoded."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path

FilePath = str | os.PathLike[str]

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
    content = file.read_bytes()
    try:
        if content.startswith(_GZIP_MARK):
            return gzip.decompress(content)
        if content.startswith(ZIP_MARK):
            return _unzip(content, path)
    # zipfile reports a password or an unknown compression as a RuntimeError.
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is an archive that cannot be unpacked: {error}") from None
    return content


def _unzip(content: bytes, path: FilePath) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:  # a workbook is itself a zip archive
            return content
        files = [name for name in names if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        tables = [name for name in files if name.lower().endswith(_TABLE_SUFFIXES)] or files
        if len(tables) != 1:
            raise ValueError(f"{path} must hold one table, but holds {tables}; unpack it first")
        return archive.read(tables[0])


def decode(content: bytes, encoding: str | None, path: FilePath) -> str:
    """Return the text of a file, in the given encoding or the one that it shows."""
    encoding = encoding or _detect_encoding(content)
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
        raise ValueError(f"{path} is neither text nor an xlsx workbook; save it as CSV or xlsx")


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if content[1:4:2] == b"\0\0":
        return "utf-16-le"
    if content[0:4:2] == b"\0\0":
        return "utf-16-be"
    # Any bytes pass for Windows-1252, so ask for its signs: accents that stand alone or in
    # pairs, where other scripts fill whole words, and none of them valid as UTF-8.
    is_western = content.decode("utf-8", "ignore").isascii() and not content.isascii()
    return "cp1252" if is_western and not re.search(rb"[\x80-\xff]{3}", content) else "utf-8"
