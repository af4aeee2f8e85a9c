"""From a file's bytes to text."""

import bz2
import codecs
import gzip
import lzma
import re
from pathlib import Path
from typing import IO, Any

from loeve._runtime.errors import DataError
from loeve.data.files.options import note

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# The mark of little-endian UTF-32 begins with that of UTF-16, so the order matters.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "big5"]
_WESTERN = re.compile("[À-ÿŒœ°µ²³¹±€£·½‰§ºª\xa0–—‘’“”…™©®]{1,2}")
# The letters beyond ASCII that languages use, by code page. Bytes alone cannot tell the pages apart: Turkish
# "Sıcaklık" is valid Western text too, but "Sýcaklýk" is in no Western alphabet.
_ALPHABETS = {
    "cp1252": [
        "äöüßé",
        "àâçéèêëîïôùûüÿœæ",
        "áéíóúñü",
        "áàâãçéêíóôõúü",
        "àèéìòù",
        "åäöé",
        "æøåé",
        "àçèéíïòóúü",
    ],
    "cp1254": ["çğıİöşüâîû"],
    "cp1250": ["ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"],
}
# Signs that are letters in other pages, as Polish "ł" is "³".
_SIGNS = re.compile(r"[°µ±€·‰§\xa0–—‘’“”…™©®]|(?<![A-Za-z]{3})[²³¹½£ºªØ](?![a-z]{2})")
_SAMPLE_BYTES = 2**16


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A lone "°" from Windows, anywhere in a file that is otherwise UTF-8, should not stop the reading.
codecs.register_error("loeve.western", _as_western)


def open_bytes(path: Path) -> IO[bytes]:
    return _OPENERS.get(path.suffix.lower(), open)(path, "rb")


def open_text(path: Path, encoding: str) -> IO[str]:
    """Open a file, compressed or not, with every kind of line end turned into a newline."""
    opener = _OPENERS.get(path.suffix.lower(), open)
    if codecs.lookup(encoding).name == "utf-8":
        return opener(path, "rt", encoding="utf-8-sig", errors="loeve.western")
    return opener(path, "rt", encoding=encoding, errors="replace")


def detect_encoding(path: Path) -> str:
    with open_bytes(path) as file:
        sample = file.read(_SAMPLE_BYTES)
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > len(sample) / 50:
        raise DataError("This is not a table that loeve can read. Save it as CSV, Excel, Parquet or .mat.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    invalid = text.count("\ufffd")
    if invalid <= len(re.findall("[^\x00-\x7f\ufffd]", text)) / 2:
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("loeve.western").decode(sample)
    if _is_one_language(text, "cp1252") and _looks_western(text):
        return "utf-8"
    encoding = _guess_code_page(sample, text)
    note(
        path,
        f"The file is not UTF-8, and was read as {encoding}. "
        "If the column names look wrong, give the code page with encoding= or --encoding.",
    )
    return encoding


def _looks_western(text: str) -> bool:
    return all(_WESTERN.fullmatch(letters) for letters in re.findall("[^\x00-\x7f]+", text))


def _is_one_language(text: str, page: str) -> bool:
    letters = {letter for letter in _SIGNS.sub("", text) if not letter.isascii()}
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in _ALPHABETS[page])


def _guess_code_page(sample: bytes, western: str) -> str:
    from charset_normalizer import from_bytes

    if not re.search("[^\x00-\x7f]{4}", western):  # Other scripts have no ASCII letters between theirs.
        for page in _ALPHABETS:
            if _is_one_language(sample.decode(page, "replace"), page):
                return page
    if _looks_western(western):
        return "cp1252"
    # The digits that make up most of a log say nothing about its language.
    words = b" ".join(word for word in re.split(rb"[,;\t\r\n]", sample) if not word.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
