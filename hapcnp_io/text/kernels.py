"""Compiled loops over the bytes of a table.

`data` is read-only uint8 and ends with a line end. `cells` is uint32 (rows, columns, 2): where each cell starts and
stops. Indices are unsigned so that the compiler leaves out its test for negative ones.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from hapcnp_core.jit import kernel
from hapcnp_core.model import Array

DONE, WRONG_COUNT, OPEN_QUOTE, TEXT_AFTER_QUOTE, SECTION = range(5)
POINT, COMMA, EXPONENT, UNUSUAL = 1, 2, 4, 8

_TAB, _LF, _CR, _SPACE, _QUOTE, _OPEN, _CLOSE = b'\t\n\r "[]'
_PLUS, _MINUS, _POINT, _COMMA, _ZERO, _NINE, _E, _N, _A = b"+-.,09eNa"
_LOWER_CASE = 32
_ONE = np.uint64(1)
_POWERS = 10.0 ** np.arange(23)


def landmarks(data: Array, separator: int) -> Array:
    """uint64: a bit for each separator, line end, space, quote or control character."""
    bits = np.zeros((len(data) + 63) // 64, np.uint64)
    found = data <= _QUOTE
    if separator > _QUOTE:
        found |= data == separator
    bits.view(np.uint8)[: (len(data) + 7) // 8] = np.packbits(found, bitorder="little")
    return bits


@kernel
def split_plain(data: Array, bits: Array, offset: int, separator: int, cells: Array) -> tuple[int, int]:
    """As `split` and much faster, for as long as rows are full and have no quotes, padding or empty first cell.

    Returns the rows filled and the offset of the next line.
    """
    last, room, size = np.uint64(cells.shape[1] - 1), np.uint64(len(cells)), np.uint64(len(data))
    start = begin = np.uint64(offset)
    row = column = np.uint64(0)
    for word in range(offset // 64, len(bits)):
        remaining = bits[word]
        while remaining:
            at = np.uint64(64 * word) + np.uint64(trailing_zeros(remaining))  # type: ignore[call-arg]
            remaining &= remaining - _ONE
            if at < start:
                continue
            cells[row, column, 0], cells[row, column, 1] = start, at
            byte = data[at]
            if column < last and byte == separator and (at > start or (column > 0 and separator != _SPACE)):
                column += _ONE
                start = at + _ONE
            elif column == last and byte in (_LF, _CR) and at > begin and data[begin] != _OPEN:
                start = begin = at + _ONE + np.uint64(byte == _CR and at + _ONE < size and data[at + _ONE] == _LF)
                row, column = row + _ONE, np.uint64(0)
                if row == room:
                    return int(row), int(begin)
            else:
                return int(row), int(begin)
    return int(row), int(begin)


@kernel
def split(
    data: Array, offset: int, separator: int, fewest: int, line: int, cells: Array, lines: Array
) -> tuple[int, int, int, int, int]:
    """Fill `cells` and `lines` with the rows from `offset` on, skipping blank ones. A row needs `fewest` fields.

    Returns why it stopped, the rows filled, the offset and number of the next line, and that line's field count.
    """
    width, size = cells.shape[1], np.uint64(len(data))
    spaces = separator == _SPACE
    second = _TAB if spaces else separator
    at, row = np.uint64(offset), 0
    while at < size and row < len(lines):
        begin, count, filled, breaks = at, 0, 0, 1
        while True:
            byte = data[at]
            while byte == _SPACE or (byte == _TAB and (spaces or separator != _TAB)):
                at += _ONE
                byte = data[at]
            if byte == _QUOTE:
                at += _ONE
                start = at
                while at < size and (data[at] != _QUOTE or data[at + _ONE] == _QUOTE):
                    breaks += data[at] == _LF
                    at += _ONE + np.uint64(data[at] == _QUOTE)
                if at >= size:
                    return OPEN_QUOTE, row, int(begin), line, count
                stop = at
                at += _ONE
                while data[at] == _SPACE and not spaces:
                    at += _ONE
                byte = data[at]
                if byte != separator and byte != second and byte != _LF and byte != _CR:
                    return TEXT_AFTER_QUOTE, row, int(begin), line, count
                while start < stop and data[start] <= _SPACE:
                    start += _ONE
            else:
                start = at
                while byte != separator and (byte > _CR or (byte != second and byte != _LF and byte != _CR)):
                    at += _ONE
                    byte = data[at]
                stop = at
                if spaces and start == stop:
                    break
            while stop > start and data[stop - _ONE] <= _SPACE:
                stop -= _ONE
            if count < width:
                cells[np.uint64(row), np.uint64(count), 0] = start
                cells[np.uint64(row), np.uint64(count), 1] = stop
            count += 1
            if stop > start:
                filled = count
            if byte in (_LF, _CR):
                break
            at += _ONE
        at += _ONE
        if byte == _CR and at < size and data[at] == _LF:
            at += _ONE
        if filled == 1 and data[cells[row, 0, 0]] == _OPEN and data[cells[row, 0, 1] - 1] == _CLOSE:
            return SECTION, row, int(begin), line, count
        if filled:
            if count < fewest or filled > width:
                return WRONG_COUNT, row, int(begin), line, count if count < fewest else filled
            for column in range(count, width):
                cells[row, column, 0] = cells[row, column, 1] = at - _ONE
            lines[row] = line
            row += 1
        line += breaks
    return DONE, row, int(at), line, 0


@kernel
def parse(data: Array, cells: Array, columns: Array, values: Array, marks: Array) -> int:
    """Parse decimals into `values`, float64 (rows, columns).

    `marks` gets each cell's POINT or COMMA and EXPONENT, or UNUSUAL where Python must read it. Returns all the marks
    together. A cell is never followed by a digit, which is what ends the loops.
    """
    seen = 0
    for row in range(len(cells)):
        for slot in range(len(columns)):
            column = np.uint64(columns[slot])
            at, stop = np.uint64(cells[row, column, 0]), np.uint64(cells[row, column, 1])
            negative = data[at] == _MINUS
            at += np.uint64(negative)
            first, whole, power, mark = at, 0, 0, 0
            while _ZERO <= data[at] <= _NINE:
                whole = whole * 10 + (data[at] - _ZERO)
                at += _ONE
            fits = at - first < 19
            if at < stop and data[at] in (_POINT, _COMMA):
                mark = POINT if data[at] == _POINT else COMMA
                at += _ONE
                # Further digits would overflow, and cannot change a float32.
                while _ZERO <= data[at] <= _NINE and whole < 10**17:
                    whole = whole * 10 + (data[at] - _ZERO)
                    power -= 1
                    at += _ONE
                while _ZERO <= data[at] <= _NINE:
                    at += _ONE
            fits &= at - first > np.uint64(mark != 0)
            if at == stop and fits and power > -len(_POWERS):
                values[row, slot] = whole * (1.0 - 2.0 * negative) / _POWERS[np.uint64(-power)]
            elif stop - first == 3 and data[first] == _N and data[first + _ONE] == _A and data[stop - _ONE] == _N:
                values[row, slot] = np.nan
            else:
                if at + _ONE < stop and data[at] | _LOWER_CASE == _E:
                    sign = -1 if data[at + _ONE] == _MINUS else 1
                    after = at + _ONE + np.uint64(sign < 0 or data[at + _ONE] == _PLUS)
                    exponent = 0
                    while _ZERO <= data[after] <= _NINE and exponent < 100:
                        exponent = exponent * 10 + (data[after] - _ZERO)
                        at = after = after + _ONE
                    power += sign * exponent
                    mark |= EXPONENT
                if at == stop and fits and abs(power) < len(_POWERS):
                    signed, scale = whole * (1.0 - 2.0 * negative), _POWERS[abs(power)]
                    values[row, slot] = signed / scale if power < 0 else signed * scale
                else:
                    mark = UNUSUAL
            marks[row, slot] = mark
            seen |= mark
    return seen


@kernel
def intern(
    data: Array,
    cells: Array,
    columns: Array,
    done: int,
    pool: Array,
    ends: Array,
    slots: Array,
    short: Array,
    count: int,
    codes: Array,
) -> tuple[int, int]:
    """Number the distinct cells in order of first appearance, going on after the first `done` cells.

    Word `n` is `pool[ends[n] : ends[n + 1] - 1]`, and `slots` is a hash table of word numbers. `short` finds a word of
    one or two bytes directly. Returns the cells done and the words known; it
    stops early when `pool` or `ends` is full.
    """
    mask = np.uint64(len(slots) - 1)
    code, step = -1, 0
    for row in range(done // len(columns), len(cells)):
        for slot in range(len(columns)):
            column = np.uint64(columns[slot])
            start = np.uint64(cells[row, column, 0])
            length = np.uint64(cells[row, column, 1]) - start
            is_short = 0 < length <= 2
            letters = np.uint64(0)
            if is_short:
                # A lone byte is filed as if a line feed followed, with which no cell ends.
                letters = np.uint64(256 * (data[start + _ONE] if length == 2 else _LF) + data[start])
                if short[letters] >= 0:
                    codes[row, slot] = code = short[letters]
                    continue
            # A column mostly repeats the last word or walks through the words in order, so try that before hashing.
            candidate = code + step if 0 <= code < count - step else -1
            hashed, place = False, np.uint64(0)
            while True:
                if candidate >= 0:
                    known = np.uint64(ends[np.uint64(candidate)])
                    if np.uint64(ends[np.uint64(candidate + 1)]) - known == length + _ONE:
                        at = np.uint64(0)
                        while at < length and pool[known + at] == data[start + at]:
                            at += _ONE
                        if at == length:
                            break
                elif hashed:
                    if count + 2 > len(ends) or ends[count] + np.int64(length) >= len(pool):
                        return row * len(columns) + slot, count
                    for letter in range(np.int64(length)):
                        pool[ends[count] + letter] = data[np.int64(start) + letter]
                    ends[count + 1] = ends[count] + np.int64(length) + 1
                    pool[ends[count + 1] - 1] = _LF
                    slots[place] = candidate = count
                    count += 1
                    break
                if hashed:
                    place = (place + _ONE) & mask
                else:
                    for letter in range(np.int64(length)):
                        place = (place + np.uint64(data[start + np.uint64(letter)])) * np.uint64(0x9E3779B97F4A7C15)
                    hashed, place = True, (place >> np.uint64(32)) & mask
                candidate = slots[place]
            if hashed and candidate - code <= 1 and candidate >= code:
                step = candidate - code
            codes[row, slot] = code = candidate
            if is_short:
                short[letters] = code
    return len(cells) * len(columns), count
