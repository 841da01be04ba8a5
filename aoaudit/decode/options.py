"""TCP options: where each one lies in a header.

Headers differ in every segment, but their shapes hardly do. So segments share one `Options` object
for each shape, and a few bytes show whether a header has the shape of the one before.
"""

from collections.abc import Callable
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

END_OF_LIST, NO_OPERATION = 0, 1
BASE_HEADER = 20
EXTENDED_PREFIX = 4  # TCP Extended Options: a length byte and three reserved ones.


class Option(NamedTuple):
    """One option, as offsets into `Segment.tcp`."""

    kind: int
    start: int
    end: int
    broken: bool
    """Its length is below 2 or runs past the header; `end` is then the header's end."""


class Options:
    """The options of a header, padding aside."""

    __slots__ = ("_by_kind", "all", "cut", "kinds", "probe", "shape", "start")

    def __init__(
        self, found: tuple[Option, ...], marks: tuple[tuple[int, int], ...], start: int, cut: bool
    ) -> None:
        self.all = found
        self.kinds = frozenset(option.kind for option in found)
        self.start = start
        """Where the options begin."""
        self.cut = cut
        """The capture ends before the list does, so there may be more."""
        self._by_kind = {
            kind: tuple(option for option in found if option.kind == kind) for kind in self.kinds
        }
        # `probe(tcp) == shape` holds for exactly the whole headers of this length and shape.
        self.probe: Callable[[bytes], object] = len
        self.shape: object = None
        if marks:
            model = bytearray(marks[-1][0] + 1)
            for at, byte in marks:
                model[at] = byte
            self.probe = _reader_of({at for at, _ in marks})
            self.shape = self.probe(bytes(model))

    def of_kind(self, kind: int) -> tuple[Option, ...]:
        return self._by_kind.get(kind, ())


def _reader_of(places: set[int]) -> Callable[[bytes], object]:
    """Reads these bytes and no others, as few numbers."""
    layout = "".join("B" if at in places else "x" for at in range(max(places) + 1))
    return Struct("<" + layout.replace("BBBB", "I").replace("BB", "H")).unpack_from


_shared = lru_cache(maxsize=4096)(Options)

NO_OPTIONS = Options((), (), BASE_HEADER, cut=False)


def parse_options(tcp: bytes, start: int, header_length: int) -> Options:
    found: list[Option] = []
    marks: list[tuple[int, int]] = []
    at, captured = start, len(tcp)
    while at < header_length:
        if at >= captured:
            return _shared(tuple(found), (), start, True)
        kind = tcp[at]
        marks.append((at, kind))
        if kind == END_OF_LIST:
            break
        if kind == NO_OPERATION:
            at += 1
            continue
        if at + 1 == captured < header_length:
            found.append(Option(kind, at, header_length, broken=False))
            return _shared(tuple(found), (), start, True)
        length = 0
        if at + 1 < header_length:
            length = tcp[at + 1]
            marks.append((at + 1, length))
        if length < 2 or at + length > header_length:
            found.append(Option(kind, at, header_length, broken=True))
            break
        found.append(Option(kind, at, at + length, broken=False))
        at += length
    return _shared(tuple(found), tuple(marks), start, False)
