"""The text of a model's files, plain or gzipped."""

import gzip
import io
import zlib
from pathlib import Path

from lagrange.errors import ModelError
from lagrange.files import MOST_BYTES, FilePath, decode_names, read_bytes


def read_text(path: FilePath) -> str:
    data = read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise ModelError(f"{path}: is a damaged gzip file") from None
        if len(data) > MOST_BYTES:
            raise ModelError(f"{path}: unpacks to more than the limit of {MOST_BYTES >> 20} MB")
    return decode_names(data, path)


def suffix_of(path: FilePath) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix
