"""Turn a file's bytes into text, whatever saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from bayeswarp.data.limits import check_limit
from bayeswarp.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """A file's text with plain line ends, and a note if its encoding had to be guessed."""
    check_limit("bytes of text", path.stat().st_size, path)
    data, notes = path.read_bytes().removeprefix(codecs.BOM_UTF8), []
    encoding = _marked_encoding(data) or encoding
    if not re.match("utf.?(16|32)", encoding or "", re.IGNORECASE):
        _require_text(data[:4096].decode("latin-1"), path)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path} is not {encoding} ({error}). Set --encoding.") from None
        text = _decode_western(data, path)
        notes.append(
            f"{path.name} is not UTF-8 and was read as cp1252. If its labels look wrong, "
            "set --encoding."
        )
    del data
    _require_text(text[:4096], path)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    if any(debris in text for debris in ("\x00", "\x1a", "```")):
        text = re.sub(r"\x00+(?![\x00\d.])|\x1a\Z|^```.*", "", text, flags=re.MULTILINE)
    if "\x00" in text:
        raise InputError(f"{path} has zero bytes among its numbers. Copy or save it again.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Export it again.")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<[?!]|<html)', text):
        raise unsupported(path, "looks like JSON or XML")
    return unicodedata.normalize("NFC", text), tuple(notes)


def _require_text(head: str, path: Path) -> None:
    if re.search(r"[\x01-\x08\x0e-\x19]", head):
        raise unsupported(path, "is not text")


def unsupported(path: Path, finding: str) -> InputError:
    """Say that a file's format is not read, and which are."""
    return InputError(
        f"{path} {finding}, and its format is not supported. Those that are: CSV, TSV, text, "
        ".xlsx, .nwb, .mat, .npy, .npz and Phy folders. Export it as one of these, under that "
        "extension; or open it with Neo or pynapple, and give read the object."
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\x00]\x00){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\x00[^\x00]){4}", data) else None


def _decode_western(data: bytes, path: Path) -> str:
    """Read the bytes that are not UTF-8 as cp1252, if they come as accents do: among letters."""
    text, stray = data.decode(errors="surrogateescape"), "[\udc80-\udcff]"
    if other := re.search(f"{stray}{{3}}|(?<![A-Za-z]){stray}{{2}}(?![A-Za-z])", text):
        line = text.count("\n", 0, other.start()) + 1
        raise InputError(
            f"{path}, line {line}, is not UTF-8. Save it as UTF-8, or name its code page with "
            "--encoding, such as gbk, shift_jis or cp1251."
        )
    western = {0xDC00 + k: bytes([k]).decode("cp1252", "backslashreplace") for k in range(128, 256)}
    return text.translate(western)
