"""Reading text as people save it, and writing files so that a crash leaves the old one whole.

Only `__all__` is public.
"""

import codecs
import hashlib
import json
import math
import os
import re
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from lagrange.errors import ModelError, WriteError

__all__ = [
    "FilePath",
    "atomic",
    "check_writable",
    "decode",
    "digest",
    "finite_or_none",
    "read_arrays",
    "read_bytes",
    "write_arrays",
    "write_json",
    "write_text",
]

FilePath = str | os.PathLike[str]

MOST_BYTES = 256 << 20  # of a text file; the largest SNDlib network takes 2 MB
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)}


def read_bytes(path: FilePath) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MOST_BYTES
            data = b"" if too_large else file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ModelError(f"{path}: cannot be read: {error.strerror}") from None
    if too_large or len(data) > MOST_BYTES:
        raise ModelError(f"{path}: larger than the limit of {MOST_BYTES >> 20} MB")
    return data


def _marked_codec(data: bytes) -> str | None:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if marked is None and 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _tidied(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_names(data: bytes, name: object) -> str:
    """Text that programs read, in which only names and comments go beyond ASCII.

    Any code page will do there: a byte that is not UTF-8 stands for its letter in Windows-1252.
    """
    codec = _marked_codec(data) or "utf-8"
    text = data.decode(codec, "surrogateescape" if codec.startswith("utf-8") else "replace")
    if "\0" in text:
        raise ModelError(f"{name}: is not a text file")
    return _tidied(text if text.isascii() else text.translate(_STRAY_BYTES))


def decode(data: bytes, name: object, encoding: str | None = None) -> tuple[str, bool]:
    """The text, with `\\n` line ends, and whether its code page had to be assumed (Windows-1252)."""
    marked = _marked_codec(data)
    head = data[:200]
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    fallback = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    choices = [marked] if marked else [encoding] if encoding else ["utf-8", fallback or "cp1252"]
    for codec in choices:
        try:
            text = data.decode(codec)
        except LookupError:
            raise ModelError(f"{name}: there is no encoding called {codec!r}") from None
        except UnicodeError:
            continue
        if "\0" not in text:
            assumed = codec == "cp1252" and not (encoding or fallback)
            if assumed and re.search(rb"[\x80-\xff]{4}|[\xc3][\x80-\xbf]", data):
                break  # Western text has no such runs: this is another alphabet, or damaged UTF-8
            return _tidied(text), assumed
    raise ModelError(f"{name}: not text in {' or '.join(choices)}; save it as UTF-8, or name its encoding")


def check_writable(path: FilePath) -> None:
    """Fail before a long run, rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise WriteError(f"{path}: cannot be written: it is a folder")
    if not target.parent.is_dir():
        raise WriteError(f"{path}: cannot be written: there is no folder {target.parent}")
    if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
        raise WriteError(f"{path}: cannot be written: permission denied")


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextmanager
def atomic(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    check_writable(path)
    try:
        # A device or a pipe must not be replaced.
        with open(path, "wb") if _is_stream(Path(path)) else _draft_of(Path(path).resolve()) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def _draft_of(target: Path) -> Iterator[IO[bytes]]:
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def write_json(path: FilePath, document: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n")


def finite_or_none(value: float) -> float | None:
    """JSON has no infinity: a bound or cost that is not known is null."""
    return float(value) if math.isfinite(value) else None


def digest(*parts: Any) -> str:
    """A fingerprint of strings and arrays of numbers, the same on every machine."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(
            part.encode("utf-8", "replace")
            if isinstance(part, str)
            else np.ascontiguousarray(part, "<f8").data
        )
        hashed.update(b"|")
    return hashed.hexdigest()


def write_arrays(path: FilePath, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """An .npz file that names its format and version."""
    with atomic(path) as file:
        np.savez(file, allow_pickle=False, format=kind, version=version, **arrays)


def read_arrays(path: FilePath, kind: str, version: int) -> dict[str, Any]:
    """What `write_arrays` wrote, checked against its checksums. Nothing in it is ever executed."""
    try:
        with zipfile.ZipFile(path) as archive:
            damaged = archive.testzip()
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        found = str(arrays["format"])
        written = int(arrays["version"])
    except FileNotFoundError:
        raise ModelError(f"{path}: no such file") from None
    except (OSError, ValueError, TypeError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise ModelError(f"{path}: damaged, or not a {kind} file") from None
    if damaged or found != kind:
        raise ModelError(f"{path}: damaged, or not a {kind} file")
    if written > version:
        raise ModelError(f"{path}: has format version {written}; upgrade lagrange-bundle to read it")
    return arrays
