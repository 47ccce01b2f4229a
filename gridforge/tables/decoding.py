"""From a file on disk to its text: size limits, gzip and character encodings."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gridforge._support import limits
from gridforge._support.other_files import refuse_other_format
from gridforge.errors import InputError

STANDARD_INPUT = Path("-")

_BLOCK = 1 << 22
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp866", "koi8_r", "cp932", "gbk", "cp949", "big5"]
_MIXED = "UTF-8 with stray cp1252 letters"
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
# Title rows, comments and blank rows are lines too.
_OTHER_LINES = 1000


def too_large(origin: str, verb: str = "is") -> InputError:
    return InputError(
        f"{origin} {verb} over the limit of {limits.MAX_TABLE_BYTES:,} bytes for a table. "
        "Check that it is the right file, or split it."
    )


def too_many_rows(origin: str) -> InputError:
    return InputError(f"{origin} has more rows than the limit of {limits.MAX_MARKS:,}. Thin the marks, or split it.")


def origin_of(path: Path) -> str:
    """What messages call a file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def read_bytes(path: Path) -> bytes:
    """A file's content, or for `-` that of standard input, unpacked if it is gzipped."""
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("`-` stands for standard input, and nothing is piped to it. Give a file's name.")
        data = b"".join(_blocks_within_limits(sys.stdin.buffer, origin_of(path), "is"))
        return _gunzip(data, origin_of(path)) if data.startswith(b"\x1f\x8b") else data
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file.")
        refuse_other_format(path, str(path), "a table")
        if path.stat().st_size > limits.MAX_TABLE_BYTES:
            raise too_large(str(path))
        with path.open("rb") as stream:
            data = b"".join(_blocks_within_limits(stream, str(path), "is"))
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror or error}). Check the file's name.") from None
    return _gunzip(data, str(path)) if data.startswith(b"\x1f\x8b") else data


def _blocks_within_limits(stream: BinaryIO | io.BufferedIOBase, origin: str, verb: str) -> Iterator[bytes]:
    size = feeds = returns = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > limits.MAX_TABLE_BYTES:
            raise too_large(origin, verb)
        if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
            raise InputError(f"{origin} has a line over the limit of {_BLOCK:,} bytes. Give a table, a row to a line.")
        feeds += block.count(b"\n")
        returns += 0 if feeds else block.count(b"\r")
        if max(feeds, returns) > limits.MAX_MARKS + _OTHER_LINES:
            raise too_many_rows(origin)
        yield block


def _gunzip(data: bytes, origin: str) -> bytes:
    try:
        # Measure first and keep nothing, so that a small file cannot fill the memory.
        for _ in _blocks_within_limits(gzip.GzipFile(fileobj=io.BytesIO(data)), origin, "unpacks to"):
            pass
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read()
    except OSError, EOFError, zlib.error:
        raise InputError(f"{origin} is a damaged or incomplete gzip file. Copy or pack it again.") from None


def decode(data: bytes, origin: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, with line feeds for line ends and no NULs, and a warning if its encoding had to be guessed."""
    refuse_other_format(STANDARD_INPUT, origin, "a table", data)
    warnings: tuple[str, ...] = ()
    known = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise InputError(
                f"{origin}, row {row}: the text is not valid {known}. Save it as UTF-8, or give the right --encoding."
            ) from None
        text, guess = _decode_legacy(data)
        if example := re.search(r"[^\W\d]{0,20}(?![º\x00-\x7f])[^\W\d]+", text):
            warnings = (
                f"{origin}, row {row}: the text is not UTF-8, so it was read as {guess}, giving {example[0][:40]!r}. "
                "If names look wrong, give --encoding.",
            )
    start = text[:4096]
    if len(_CONTROL.findall(start)) > len(start) / 50 or start.count("\0") > len(start) * 0.9:
        raise InputError(
            f"{origin} is not a text table, a workbook or a GIS layer. Save it as CSV, or give --encoding."
        )
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), warnings


def encoding_and_line_end(data: bytes, encoding: str | None) -> tuple[str, str]:
    """With these, text is written back as `decode` found it."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    if data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    elif encoding is None:
        try:
            data.decode(encoding := "utf-8")
        except UnicodeError:
            guess = _decode_legacy(data)[1]
            encoding = "utf-8" if guess == _MIXED else guess
    return encoding, "\r\n" if "\r\n" in data[:_BLOCK].decode(encoding, "ignore") else "\n"


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    escaped = data.decode("utf-8", "surrogateescape")
    stray = len(_ESCAPED_BYTE.findall(escaped))
    if len(re.findall("[^\x00-\x7f]", escaped)) >= 3 * stray:
        mended = _ESCAPED_BYTE.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), escaped)
        return mended, _MIXED
    code_page = _guess_code_page(data)
    return data.decode(code_page, "replace"), code_page


def _guess_code_page(data: bytes) -> str:
    for degree_sign, name in ((b"\xf8", "cp850"), (b"\xa1", "mac_roman")):
        if re.search(rb"\d" + degree_sign + rb" ?\d\d?'", data):
            return name
    # Latin alphabets have an accent here and there; other scripts have whole words of high bytes.
    runs = re.findall(rb"[\x80-\xff]+", data)[:2000]
    if sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)) / 3:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb"[\d\s,;.]+", data[:_BLOCK]) if not word.isascii()]
    best = from_bytes(b" ".join(words[:2000]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
