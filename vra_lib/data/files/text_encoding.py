"""Tell a text's encoding, and turn it into UTF-8."""

import codecs
import re

from vra_lib.support.notices import Notice

#: The name of our handler for bytes that are not UTF-8, in Python's registry of them.
_AS_WINDOWS_1252 = "vra-windows-1252"


def decode(raw: bytes, name: str, notices: set[Notice]) -> str:
    """Return the whole of a text, whatever its encoding. ``notices`` gains one if that had to be guessed."""
    if encoding := wide_encoding(raw):
        return raw.decode(encoding, errors="replace")
    return as_utf8(raw.removeprefix(codecs.BOM_UTF8), name, notices).decode()


def wide_encoding(start: bytes) -> str | None:
    """Name the encoding of a text that starts with these bytes, if it is UTF-16 or UTF-32."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte-order mark, UTF-16 shows by the zero that it puts beside each Latin letter.
    if re.match(rb"(?:[^\0]\0){4}", start):
        return "utf-16-le"
    if re.match(rb"(?:\0[^\0]){4}", start):
        return "utf-16-be"
    return None


def as_utf8(text: bytes, name: str, notices: set[Notice]) -> bytes:
    """Take any bytes that are not UTF-8 for Windows-1252, the Census Bureau's own encoding, and say so."""
    if text.isascii():
        return text
    repaired = text.decode(errors=_AS_WINDOWS_1252).encode()
    if repaired != text:
        sentence = f"{name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8."
        notices.add(Notice("not-utf-8", sentence))
    return repaired


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Return the letters for the bytes at which UTF-8 failed, and the position from which to go on."""
    assert isinstance(error, UnicodeDecodeError)
    undecoded = error.object[error.start : error.end]
    return undecoded.decode("cp1252", errors="replace"), error.end


codecs.register_error(_AS_WINDOWS_1252, _decode_as_windows_1252)
