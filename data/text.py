"""Bytes to text: the one place where files are opened and encodings are told apart."""

import codecs
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from . import limits
from .errors import InputError
from .naming import setting

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY = {"cp1252": "Windows-1252", "cp932": "Shift-JIS"}


@dataclass(frozen=True)
class InputFile:
    """Where input came from, as a result records it."""

    name: str
    sha256: str

    @classmethod
    def of(cls, name: str, content: bytes) -> "InputFile":
        return cls(name, hashlib.sha256(content).hexdigest())


def source_of(path: str | Path) -> InputFile:
    """Of a file that is not read whole."""
    with open(path, "rb") as file:
        return InputFile(Path(path).name, hashlib.file_digest(file, "sha256").hexdigest())


def read_bytes(path: str | Path, limit: int | None = None) -> bytes:
    """The whole of a file that is neither empty nor past the size limit."""
    limit = limit or limits.FILE_BYTES
    try:
        with open(path, "rb") as file:
            too_large = Path(path).stat().st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB. Split the file.")
    if not content.strip():
        raise InputError(f"{path}: the file is empty.")
    return content


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _detect(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decoded(content, "utf-8") is not None:
        return "utf-8"
    japanese = _decoded(content, "cp932")
    if japanese is None:
        return "cp1252"
    if _decoded(content, "cp1252") is None:
        return "cp932"
    # An accented letter and its neighbour also decode as a kanji, but as a rare one. Japanese
    # text is mostly kana and common kanji, whose first bytes are below 0x99.
    wide = [char.encode("cp932", "replace") for char in japanese[:100_000] if ord(char) > 127]
    common = sum(len(code) == 2 and code[0] <= 0x98 for code in wide)
    in_words = re.search(r"[\u3000-\u9fff]{2}|(?<![A-Za-z])[\u3000-\u9fff](?![A-Za-z])", japanese)
    return "cp932" if in_words and 2 * common > len(wide) else "cp1252"


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """Text with Unix line endings, and a note if the encoding had to be inferred."""
    chosen = encoding or _detect(content)
    try:
        text = _decoded(content, chosen)
    except LookupError:
        raise InputError(f'"{encoding}" is not an encoding. Try utf-8, cp1252 or cp932.') from None
    if text is None or "\0" in text:
        raise InputError(
            f"{name}: cannot be read as {_LEGACY.get(chosen, chosen)} text. "
            f"Save it as UTF-8, or state its encoding ({setting('encoding')})."
        )
    inferred = encoding is None and chosen in _LEGACY
    notes = [f"{name} is not UTF-8 and was read as {_LEGACY[chosen]}."] if inferred else []
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), notes
