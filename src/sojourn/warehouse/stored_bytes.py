"""The bytes of input files, stored in pieces that versions of a file share.

A piece ends at a line whose own checksum says so. So a line that is changed, inserted or removed
alters one piece, and moves no other boundary. DuckDB compresses the pieces.
"""

import hashlib
import io
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping

from sojourn.warehouse.connection import Connection, insert, rows, template

_LEAST_BYTES = 16_384
_MEAN_BYTES = 32_768  # beyond the least
_MOST_BYTES = 1_048_576
_BYTES_AT_ONCE = 64_000_000
_ROWS_IN_A_VECTOR = 2048  # DuckDB reads this many to reach any one of them


def add_files(connection: Connection, contents: Mapping[str, bytes]) -> None:
    """Store the files, given by their hashes, that are not stored yet."""
    stored = {sha256 for sha256, *_ in rows(connection, "file_parts", hashes=list(contents))}
    pieces: dict[str, bytes] = {}
    parts = []
    for sha256 in (sha256 for sha256 in contents if sha256 not in stored):
        for position, piece in enumerate(cut_at_lines(contents[sha256])):
            piece_hash = hashlib.sha256(piece).hexdigest()
            pieces[piece_hash] = piece
            parts.append((sha256, position, piece_hash))
    if not parts:
        return
    known = dict(rows(connection, "known_file_pieces", hashes=list(pieces)))
    held = _piece_contents(connection, known.values())
    # A piece that has been altered is not passed on to a new file.
    ids = {key: number for key, number in known.items() if held.get(number) == pieces[key]}
    ((last,),) = rows(connection, "last_file_piece_id")
    new = {key: number for number, key in enumerate((k for k in pieces if k not in ids), last + 1)}
    ids |= new
    added = [{"piece_id": new[key], "sha256": key, "content": pieces[key]} for key in new]
    insert(connection, "store.file_pieces", added)
    listed = [
        {"sha256": sha256, "position": position, "piece_id": ids[key], "bytes": len(pieces[key])}
        for sha256, position, key in parts
    ]
    insert(connection, "store.file_parts", listed)


def cut_at_lines(content: bytes) -> Iterator[bytes]:
    """A file's pieces, of which there is at least one. Any bytes will do, not only text."""
    chance_for_each_byte = 2**32 // _MEAN_BYTES
    start = end = 0
    for line in io.BytesIO(content):
        end += len(line)
        if end - start >= _LEAST_BYTES and (
            zlib.crc32(line) < len(line) * chance_for_each_byte or end - start >= _MOST_BYTES
        ):
            yield content[start:end]
            start = end
    if start < end or not content:
        yield content[start:]


def intact_files(connection: Connection, hashes: Iterable[str]) -> Iterator[tuple[str, bytes]]:
    """The hash and the bytes of each of these files, less any that is altered or missing."""
    batches: list[list[tuple[str, list[int], list[int]]]] = [[]]
    size = 0
    for sha256, ids, sizes in rows(connection, "file_parts", hashes=list(hashes)):
        if size > _BYTES_AT_ONCE:
            batches.append([])
            size = 0
        batches[-1].append((sha256, ids, sizes))
        size += sum(sizes)
    for batch in batches:
        held = _piece_contents(connection, {number for _, ids, _ in batch for number in ids})
        for sha256, ids, sizes in batch:
            content = b"".join(held.get(number, b"") for number in ids)
            if len(content) == sum(sizes) and hashlib.sha256(content).hexdigest() == sha256:
                yield sha256, content


def piece_queries(table: str, ids: Collection[int], gap: int, most: int) -> Iterator[str]:
    """Queries for the rows of these pieces: `most` at a time, and none across a wider `gap`."""
    runs: list[list[int]] = []
    for number in sorted(ids):
        if not runs or number - runs[-1][-1] > gap or len(runs[-1]) == most:
            runs.append([])
        runs[-1].append(number)
    for run in runs:
        listed = ", ".join(map(str, run))
        yield template("piece_rows", table=table, first=run[0], last=run[-1], ids=listed)


def _piece_contents(connection: Connection, ids: Collection[int]) -> dict[int, bytes]:
    contents: dict[int, bytes] = {}
    for query in piece_queries("store.file_pieces", ids, _ROWS_IN_A_VECTOR, len(ids)):
        for number, _, content in connection.execute(query).fetchall():
            # A second row for one piece then shows as an alteration.
            contents[number] = contents.get(number, b"") + content
    return contents
