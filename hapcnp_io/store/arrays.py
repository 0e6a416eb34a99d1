"""Arrays in Zarr format 2, as far as the store needs them.

The zarr package reads a chunk whole. Here floats are left uncompressed (noise hardly compresses) and only the rows
asked for are read, so that a tile may begin and end anywhere at no cost. The tests check these files against zarr.
"""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np

from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import Array

_ZSTD = {"id": "zstd", "level": 1}
_TEXT = [{"id": "vlen-utf8"}]


def damaged(path: Path, what: str) -> HapcnpError:
    return HapcnpError(f"the store is damaged: {what}", "Make it again from the original export.", path)


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError) as error:
        raise damaged(path, "this file is missing or is not JSON") from error


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, sort_keys=True), "ascii")


def _spans(start: int, stop: int, length: int) -> Iterator[tuple[int, slice, slice]]:
    """For each chunk under start:stop, its number, the part of it that is wanted, and where that lies in the whole."""
    for number in range(start // length, -(-stop // length) if stop > start else 0):
        origin = number * length
        first, last = max(start, origin), min(stop, origin + length)
        yield number, slice(first - origin, last - origin), slice(first - start, last - start)


@dataclass(frozen=True)
class ChunkedArray:
    """An array that is chunked on its first axis or its first two."""

    folder: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    compressed: bool

    @classmethod
    def open(cls, folder: Path) -> Self:
        meta = read_json(folder / ".zarray")
        try:
            codec = meta["compressor"] and meta["compressor"]["id"]
            array = cls(folder, tuple(meta["shape"]), tuple(meta["chunks"]), np.dtype(meta["dtype"]), bool(codec))
            layout = meta["order"], meta.get("dimension_separator", "."), meta["filters"] or None, array.chunks[2:]
            ours = "C", ".", _TEXT if array.dtype == object else None, array.shape[2:]
            if codec in (None, "zstd") and layout == ours and min(array.chunks) > 0:
                return array
        except (KeyError, TypeError, ValueError):
            pass
        raise damaged(folder, "this array is not encoded as hapcnp wrote it")

    def create(self, dimensions: Sequence[str], description: str) -> None:
        self.folder.mkdir(exist_ok=True)
        meta = {
            "zarr_format": 2,
            "shape": self.shape,
            "chunks": self.chunks,
            "dtype": self.dtype.str,
            "order": "C",
            "dimension_separator": ".",
            # With any fill value, sgkit would take real zeros for missing values.
            "fill_value": None,
            "compressor": _ZSTD if self.compressed else None,
            "filters": _TEXT if self.dtype == object else None,
        }
        write_json(self.folder / ".zarray", meta)
        write_json(self.folder / ".zattrs", {"_ARRAY_DIMENSIONS": list(dimensions), "description": description})

    def read(self, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """A new C-ordered array. The slices have no step."""
        tiles = list(self._tiles(rows, columns))
        sizes = [len(range(*part.indices(size))) for part, size in zip((rows, columns), self.shape, strict=False)]
        out = np.empty((*sizes, *self.shape[2:]), self.dtype)
        for path, inside, outside in tiles:
            out[outside] = self._read_rows(path, inside[0])[(slice(None), *inside[1:])]
        return out

    def write(self, values: Array, row: int = 0, column: int = 0) -> None:
        """Write whole chunks, the first of which begins at this row and column."""
        columns = slice(column, column + values.shape[1]) if values.ndim > 1 else slice(None)
        for path, inside, outside in self._tiles(slice(row, row + len(values)), columns):
            chunk = values[outside]
            if chunk.shape != self.chunks:
                chunk = np.full(self.chunks, "" if self.dtype == object else 0, self.dtype)
                chunk[inside] = values[outside]
            # A task that outlives a killed client writes the same bytes again, and must not empty the file first.
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(self._encode(np.ascontiguousarray(chunk, self.dtype)))
                file.truncate()

    def _tiles(self, *parts: slice) -> Iterator[tuple[Path, tuple[slice, ...], tuple[slice, ...]]]:
        if any(part.step not in (None, 1) for part in parts):
            raise ValueError("the store is read in runs of markers and samples, without a step")
        axes = zip(parts, self.shape, self.chunks, strict=False)
        unsplit = ["0"] * (len(self.shape) - 2)
        for spans in product(*(_spans(*part.indices(size)[:2], length) for part, size, length in axes)):
            numbers, inside, outside = zip(*spans, strict=True)
            yield self.folder / ".".join([*map(str, numbers), *unsplit]), inside, outside

    def _encode(self, chunk: Array) -> Any:
        from numcodecs import VLenUTF8, Zstd

        content = VLenUTF8().encode(chunk) if self.dtype == object else chunk.data
        return Zstd(_ZSTD["level"]).encode(content) if self.compressed else content

    def _read_rows(self, path: Path, rows: slice) -> Array:
        try:
            if self.compressed:
                return self._decode(path.read_bytes()).reshape(self.chunks)[rows]
            out = np.empty((rows.stop - rows.start, *self.chunks[1:]), self.dtype)
            with path.open("rb") as file:
                file.seek(rows.start * prod(self.chunks[1:]) * self.dtype.itemsize)
                if file.readinto(out.data) == out.nbytes:
                    return out
        except (FileNotFoundError, RuntimeError, ValueError):
            pass
        raise damaged(path, "this chunk is missing, cut short or corrupt")

    def _decode(self, packed: bytes) -> Array:
        from numcodecs import VLenUTF8, Zstd

        content = Zstd().decode(packed)
        return VLenUTF8().decode(content) if self.dtype == object else np.frombuffer(content, self.dtype)
