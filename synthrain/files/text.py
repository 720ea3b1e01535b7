"""Text files in whatever encoding a system or a spreadsheet saved them."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from os import PathLike
from pathlib import Path

from estimators.errors import InputError
from synthrain.files.errors import GAUGE_FORMATS, GRID_FORMATS

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark starts the same way
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp850", "mac_roman", "cp932", "gb18030", "cp949", "big5"]
# Western text has accented letters and a few signs, seldom more than three in a row.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[^\x00-\x7fÀ-ÿŠšŽžŒœ\xa0°±²³µºª€£§©·–—‘’“”…]|[a-z][‘“”…][a-z]")
_STRAY_AMONG_LETTERS = re.compile("[^\x00-\x7f][\udc80-\udcff]|[\udc80-\udcff][^\x00-\x7f]")


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, without a byte-order mark and with ``\\n`` for every line end."""
    return decode(read_bytes(path), str(path))[0]


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The content of a file, unpacked if it is compressed with gzip, bzip2 or xz, or is alone in a zip."""
    try:
        raw = Path(path).expanduser().read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            return gzip.decompress(raw)
        if raw.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
                return archive.read(names[0]) if len(names) == 1 else raw
        if raw.startswith(b"\xfd7zXZ"):
            return lzma.decompress(raw)
        return bz2.decompress(raw) if raw[:3] == b"BZh" and raw[4:10] == b"1AY&SY" else raw
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} cannot be read: {error}. Check the file, or copy it again.") from None


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    r"""The text and the name of its encoding, which is detected unless it is given.

    >>> decode("Föhr;1\r\n".encode("cp1252"), "gauges.csv")
    ('Föhr;1\n', 'cp1252')
    """
    encoding = encoding or _detect(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Give one such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not {encoding} text ({error}). Save it as UTF-8.") from None
    text = text.rstrip("\x00\x1a")
    if text.count("\x00") and re.search(r"[\x01-\x08]", text):
        raise InputError(
            f"{name} is not a text file, and its format is not supported here. Gauges are read from "
            f"{GAUGE_FORMATS}; grids from {GRID_FORMATS}."
        )
    if not text.isascii():
        # Files that were joined or saved twice carry marks in the middle, and letters in a second encoding.
        text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
        text = text.replace("\ufeff", "").removeprefix("ï»¿")
    text = text.replace("\x00", "")
    return re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text, encoding


def is_guessed(raw: bytes, encoding: str) -> bool:
    """Whether the encoding that ``decode`` detected may well be wrong, and the names in the text with it."""
    if encoding == "utf-8":
        # Other code pages spell some valid UTF-8 by chance, between bytes that are not.
        return not raw.isascii() and bool(_STRAY_AMONG_LETTERS.search(raw.decode("utf-8", "surrogateescape")))
    if encoding == "cp1252":
        return bool(_NOT_WESTERN.search(raw.decode("cp1252", errors="replace")))
    return not encoding.startswith("utf")


def fold(text: str) -> str:
    """Text in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _detect(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4000:2].count(0), raw[1:4000:2].count(0)
    if max(even, odd) > len(raw[:4000]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii():
        return "utf-8"
    letters = re.findall(r"[^\x00-\x7f]", raw.decode("utf-8", "surrogateescape"))
    strays = sum("\udc80" <= letter <= "\udcff" for letter in letters)
    return "utf-8" if 2 * strays <= len(letters) else _code_page(raw)


def _code_page(raw: bytes) -> str:
    # Detectors often miss on tables, which hold few words; so take the commonest page where it fits.
    if not _NOT_WESTERN.search(raw.decode("cp1252", errors="replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b"\n".join(dict.fromkeys(re.findall(rb"[^\n\r,;\t]*[\x80-\xff][^\n\r,;\t]*", raw[:200_000])))
    best = from_bytes(words, cp_isolation=["cp1252", *_CODE_PAGES]).best() if b"\0" not in raw else None
    try:
        raw.decode(best.encoding if best else "cp1252")
    except UnicodeDecodeError:
        return "latin-1"
    return best.encoding if best else "cp1252"
