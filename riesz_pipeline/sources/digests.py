"""Hashes of Arrow columns that depend on their cells alone, and not on how those are laid out in memory."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from riesz_pipeline.cells.arrow_types import filled, is_text, plain


def column_digest(stored: pa.ChunkedArray) -> str:
    """A hash of a column's type, gaps and values."""
    digest = xxhash.xxh3_128(f"{stored.type} {len(stored)}".encode())
    if stored.type == pa.float64() and not stored.null_count:
        # The commonest columns need not be copied into one piece.
        for chunk in stored.chunks:
            digest.update(chunk.to_numpy().data)
        return digest.hexdigest()
    cells = plain(stored)
    if cells.null_count:
        digest.update(np.packbits(filled(cells)).data)
        cells = cells.drop_null()
    if is_text(cells.type) and len(cells):
        digest.update(pc.binary_length(cells).to_numpy().data)
        offsets = np.frombuffer(cells.buffers()[1], np.int64)[[cells.offset, cells.offset + len(cells)]]
        digest.update(cells.buffers()[2][int(offsets[0]) : int(offsets[1])])
    else:
        values = cells.to_numpy(zero_copy_only=False)
        digest.update(
            repr(cells.to_pylist()).encode() if values.dtype == object else values.view(np.uint8).data
        )
    return digest.hexdigest()


def table_digest(digests: Mapping[str, str]) -> str:
    """A hash of a table, from its columns' digests, by name."""
    return xxhash.xxh3_128_hexdigest(repr(sorted(digests.items())).encode())
