"""Which line of a text file or a sheet holds the column names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from loantide.errors import InputError

SAMPLE_LINES = 100

_VALUE = re.compile(r"[\W\d]*\d([\W\d]|(?<=\d)[eEQT](?=[\d+-]))*")


@dataclass(frozen=True)
class Line:
    number: int
    cells: Sequence[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in map(str.strip, self.cells) if cell]

    @cached_property
    def values(self) -> int:
        """How many cells are numbers or dates."""
        return sum(map(is_value, self.filled))


def is_value(cell: str) -> bool:
    return len(cell) < 50 and _VALUE.fullmatch(cell) is not None


def find_header(sample: Sequence[Line], header_row: int | None) -> Line | None:
    """The first line, unless it is plainly a title. None if all are empty."""
    lines = [line for line in sample if line.filled]
    if header_row is not None:
        given = next((line for line in lines if line.number == header_row), None)
        if given is None:
            raise InputError(f"header_row is {header_row}, but that line holds nothing. Count lines from 1.")
        return given
    notes = [_is_note(lines, index) for index in range(len(lines))]
    for index, line in enumerate(lines[1:], 1):
        if notes[index] or 2 * line.values >= len(line.filled):
            continue
        if all(notes[:index]) or _outweighs(line, lines[:index], lines[index + 1 :]):
            return line
    return lines[0] if lines else None


def _is_note(lines: Sequence[Line], index: int) -> bool:
    """One cell, a label with its value, or a line that stands apart among such notes."""
    line, after = lines[index], lines[index + 1 : index + 2]
    if len(line.filled) == 1:
        # pandas leaves the name of its index empty.
        unnamed = len(line.cells) == 2 and not line.cells[0].strip()
        return not (unnamed and after and after[0].number == line.number + 1 and after[0].cells[0].strip())
    if [cell.endswith(":") for cell in line.filled] == [True, False]:
        return True
    apart = index and after and lines[index - 1].number + 1 < line.number < after[0].number - 1
    return bool(apart and len(line.filled) == 2 and len(after[0].filled) == 1 and not after[0].values)


def _outweighs(line: Line, above: Sequence[Line], below: Sequence[Line]) -> bool:
    """Whether the line is all names, with figures below it and only narrower lines above."""
    names = len(line.filled)
    if line.values or len(set(line.filled)) < names or not any(own.values for own in below):
        return False
    apart = line.number > above[-1].number + 1
    return all(
        2 * len(own.filled) <= names > 2
        or (len(own.filled) < names and (apart or len(own.cells) < len(line.cells) == len(below[0].cells)))
        for own in above
    )
