"""Turning a file's bytes into text, and knowing when that was a guess."""

import codecs
import re
from contextlib import suppress

from bayeslife._support.errors import DataError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(0x80, 0x100)}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
# Letters that Western and Central European code pages share, inside a word, and signs common in units.
_LETTER = "[äöüßéçâîôóúíáëÄÖÜÉÇ]"
_SURELY_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_LETTER}{{1,2}}|{_LETTER}{{1,2}}(?=[a-z])|(?<![^\0-\x7f])[°µ€§](?![^\0-\x7f])"
)
_KANA = re.compile("[\u3041-\u30ff]")


def decode(content: bytes, name: str) -> tuple[str, str | None]:
    """The text, and its code page if that is only a guess."""
    encoding = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 4 * content[:200].count(0) > len(content[:200]):
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        return (content.decode(encoding), None) if encoding else _decode_unmarked(content)
    except UnicodeDecodeError:
        raise DataError(f"{name} is damaged, or its encoding is unknown. Save it as UTF-8 CSV.") from None


def _decode_unmarked(content: bytes) -> tuple[str, str | None]:
    content = content.removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeDecodeError):
        return content.decode(), None
    text = content.decode(errors="surrogateescape")
    beyond_ascii = re.sub(r"[\0-\x7f]+", "", text)
    if 2 * len(beyond_ascii.translate(dict.fromkeys(_STRAY_BYTES))) > len(beyond_ascii):
        # UTF-8, into which a little Western text was pasted.
        return text.translate(_STRAY_BYTES), f"UTF-8 with some {_WESTERN}"
    page = _code_page(content)
    text = content.decode(page)
    # Of the code pages, only the Japanese one makes kana of the bytes that it gives them.
    return text, None if page == "cp932" and len(set(_KANA.findall(text))) > 2 else page


def _code_page(content: bytes) -> str:
    """The likeliest code page. All of them agree on digits and separators, so only labels depend on it."""
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:500])
    # A few accents or a degree sign are too little to detect anything by, and are most often Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return _WESTERN
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def may_be_garbled(text: str, guess: str) -> bool:
    """Whether another likely code page would have given other text."""
    return not (_SURELY_WESTERN.sub("", text) if guess.endswith(_WESTERN) else text).isascii()
