"""From the bytes of a text file to its characters."""

import gzip
import json
import re
import unicodedata
from pathlib import Path

from l1lab.files._entry import MAX_TEXT_BYTES

LOOKALIKES = {"\ufeff": "", "\u200b": "", "\x1a": "", "\r\n": "\n", "\r": "\n", "\u2212": "-", "\u2013": "-"}


def read_text(path: Path) -> str:
    """The text of a file, gzipped or not, with Unix line ends."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        size = file.seek(-4 if zipped else 0, 2)
        size = int.from_bytes(file.read(4), "little") if zipped else size  # gzip declares it, modulo 4 GiB
    data = bytearray()
    with gzip.open(path) if zipped else path.open("rb") as stream:
        while max(size, len(data)) <= MAX_TEXT_BYTES and (block := stream.read(1 << 24)):
            data += block
            if b"\0" * 8 in block:
                break
    if max(size, len(data)) > MAX_TEXT_BYTES:
        raise ValueError(f"it is cut short, or over the limit of {MAX_TEXT_BYTES:,} bytes of text; use .npy or .mat")
    return decoded(data)


def decoded(data: bytes | bytearray) -> str:
    text = _characters(data)
    if "\0" in text or re.search(r"[\0-\x08]", text[:1000]):
        raise ValueError("it is not text, nor a MATLAB, NumPy or Excel file")
    if re.search(r"(?m)^# name: .*\r?\n# type: ", text[:1000]):
        raise ValueError("it is in Octave's text format; save it with `save -v7`")
    return normalized(text)


def normalized(text: str) -> str:
    for old, new in LOOKALIKES.items():
        text = text.replace(old, new) if old[0] in text else text
    return unicodedata.normalize("NFC", text)


def _characters(data: bytes | bytearray) -> str:
    if (encoding := json.detect_encoding(data)) in ("utf-16", "utf-32"):  # it has a byte-order mark
        return data.decode(encoding)
    start = data[:1000]
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4:  # UTF-16 without its mark: digits have a zero byte
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        if 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", errors="ignore")):  # a few stray bytes
            return text
        # Code pages agree on digits and differ only in labels, so take the commonest.
        return data.decode("cp1252", errors="replace")
