"""The compiled loop over VCF text.

`text` is read-only uint8: whole lines, and then PADDING bytes more so that words can be loaded anywhere in them.
Offsets are unsigned, which makes the compiler leave out its test for negative indices.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from hapcnp_core.jit import helper, kernel
from hapcnp_core.model import Array

PADDING = 16
DONE, COMMENT, BAD_SITE, UNUSUAL_VALUES = range(4)

_U = np.uint64
_1, _2, _3, _8 = _U(1), _U(2), _U(3), _U(8)
_TAB, _LF, _CR, _HASH, _COLON, _SEMICOLON, _SLASH, _BAR = b"\t\n\r#:;/|"
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _ONE_DIGIT = b"+-.09e1"
_LOWER_CASE = 32
_POWERS = 10.0 ** np.arange(23)
_OTHER, _GT, _LRR, _BAF = range(4)
_MOST_KEYS = 256


def _word_of(text: bytes) -> np.uint64:
    return _U(int.from_bytes(text, "little"))


_GT_KEY, _LRR_KEY, _BAF_KEY, _NAN = map(_word_of, (b"GT", b"LRR", b"BAF", b"nan"))
_ALLELE_A, _ALLELE_B, _INTENSIT, _ITY_ONLY = map(_word_of, (b"ALLELE_A", b"ALLELE_B", b"INTENSIT", b"ITY_ONLY"))
_ZEROS, _PAST_NINE, _HIGH_BITS = (_word_of(bytes([byte]) * 8) for byte in (_ZERO, 0x76, 0x80))


@intrinsic
def _word(typing_context: Any, text: Any, at: Any) -> Any:
    """The eight bytes at an offset, as one little-endian number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer()), align=1)

    return types.uint64(text, types.uint64), generate


@helper
def _ends_value(byte: Any) -> Any:
    return (byte == _COLON) | (byte == _TAB) | (byte == _LF) | (byte == _CR)


@helper
def _find(text: Array, at: Any, separator: int) -> Any:
    """The offset of the next separator, tab or line end."""
    while text[at] != separator and (text[at] > _CR or not _ends_value(text[at])):
        at += _1
    return at


@helper
def _copy(text: Array, start: Any, stop: Any, pool: Array, used: Any, closing: int) -> Any:
    for at in range(start, stop):
        pool[used] = text[at]
        used += _1
    pool[used] = closing
    return used + _1


@helper
def _any_number(text: Array, at: Any) -> tuple[float, Any]:
    """An unsigned decimal, `nan` or `.`, and the offset after it. The caller checks that the value ends there."""
    if _word(text, at) & _U(0xFFFFFF) | _U(0x202020) == _NAN:
        return np.nan, at + _3
    first, whole, power, digits, point = at, 0, 0, 0, False
    while _ZERO <= text[at] <= _NINE or (text[at] == _POINT and not point):
        if text[at] == _POINT:
            point = True
        elif whole < 10**17:
            whole, power, digits = whole * 10 + (text[at] - _ZERO), power - point, digits + 1
        else:
            power += not point
        at += _1
    if not digits:
        return np.nan, at
    if text[at] | _LOWER_CASE == _E:
        sign = -1 if text[at + _1] == _MINUS else 1
        after = at + _1 + _U(sign < 0 or text[at + _1] == _PLUS)
        exponent = 0
        while _ZERO <= text[after] <= _NINE and exponent < 100:
            exponent = exponent * 10 + (text[after] - _ZERO)
            at = after = after + _1
        power += sign * exponent
    if abs(power) >= len(_POWERS):
        return np.nan, first
    return (whole / _POWERS[-power] if power < 0 else whole * _POWERS[power]), at


@helper
def _number(text: Array, at: Any) -> tuple[float, Any]:
    """Nearly every value is one digit and under eight decimals. Those are read without a branch on their length."""
    negative = text[at] == _MINUS
    at += _U(negative)
    units = _U(text[at] ^ _ZERO)
    point = _U(text[at + _1] == _POINT)
    decimals = _word(text, at + _2) ^ _ZEROS
    not_digits = ((decimals + _PAST_NINE) | decimals) & _HIGH_BITS
    bits = _U(trailing_zeros(not_digits | _U(1 << 63))) & _U(56) & (_U(0) - point)
    end = at + _1 + point + (bits >> _3)
    if units < 10 and _ends_value(text[end]):
        decimals &= (_1 << bits) - _1
        # Neighbouring digits are joined in pairs, the pairs in fours and the fours into one number.
        decimals = (decimals * _U(10) + (decimals >> _8)) & _U(0x00FF00FF00FF00FF)
        decimals = (decimals * _U(100) + (decimals >> _U(16))) & _U(0x0000FFFF0000FFFF)
        decimals = (decimals * _U(10000) + (decimals >> _U(32))) & _U(0xFFFFFFFF)
        value = np.int64(units * _U(10**8) + decimals) / 1e8
    else:
        value, end = _any_number(text, at)
    return value * (1.0 - 2.0 * negative), end


@helper
def _allele(byte: Any) -> int:
    """An allele's number, -1 for `.`, or below that for anything else."""
    return np.int64(byte) - _ZERO if _ZERO <= byte <= _NINE else -1 if byte == _POINT else -2


@helper
def _site(text: Array, at: Any, names: Array, named: Any, kinds: Array, kinded: Any) -> tuple[int, Any, Any, Any]:
    """Read the columns from CHROM to INFO. Returns POS (or -1 on a fault), and the three offsets moved on."""
    position = 0
    for column in range(8):
        end = _find(text, at, _TAB)
        if text[end] != _TAB:
            return -1, at, named, kinded
        if column == 1:
            for digit in range(at, end):
                if not _ZERO <= text[digit] <= _NINE or end - at > 15:
                    return -1, at, named, kinded
                position = position * 10 + (text[digit] - _ZERO)
        elif column == 2:
            named = _copy(text, at, end, names, named, _LF)
        elif column == 7:
            a = a_end = b = b_end = at
            flag = False
            while at < end:
                stop = _find(text, at, _SEMICOLON)
                key = _word(text, at)
                if key == _ALLELE_A and text[at + _8] == ord("="):
                    a, a_end = at + _U(9), stop
                elif key == _ALLELE_B and text[at + _8] == ord("="):
                    b, b_end = at + _U(9), stop
                flag |= key == _INTENSIT and stop - at == 14 and _word(text, stop - _8) == _ITY_ONLY
                at = stop + _1
            kinded = _copy(text, b, b_end, kinds, _copy(text, a, a_end, kinds, kinded, _TAB), _TAB)
            kinds[kinded], kinds[kinded + _U(flag)] = _ONE_DIGIT, _LF
            kinded += _1 + _U(flag)
        elif column != 5:
            kinded = _copy(text, at, end, kinds, kinded, _TAB)
        at = end + _1
    return position, at, named, kinded


@helper
def _format(text: Array, at: Any, roles: Array) -> tuple[int, Any]:
    """Note the role of each FORMAT key. Returns how many keys have to be gone through, and the column's end."""
    needed = 0
    for slot in range(len(roles)):
        end = _find(text, at, _COLON)
        key = _word(text, at) & ((_1 << (min(end - at, _U(7)) * _8)) - _1)
        roles[slot] = _GT if key == _GT_KEY else _LRR if key == _LRR_KEY else _BAF if key == _BAF_KEY else _OTHER
        if roles[slot] != _OTHER:
            needed = slot + 1
        if text[end] != _COLON:
            break
        at = end + _1
    return needed, end


@kernel
def parse(
    text: Array,
    offset: int,
    row: int,
    samples: int,
    names: Array,
    kinds: Array,
    position: Array,
    lrr: Array,
    baf: Array,
    genotypes: Array,
    phased: Array,
) -> tuple[int, int, int, int, int]:
    """Fill the arrays of `Records` from `row` on. Names and kinds go, a line each, into pools as long as the text.

    Returns why it stopped, the next offset and row, and the bytes used in each pool. The offset is that of the line
    at fault, if any; after UNUSUAL_VALUES that line has its row, with its site but not its values.
    """
    at, size = _U(offset), _U(len(text) - PADDING)
    named = kinded = _U(0)
    roles = np.zeros(_MOST_KEYS, np.uint8)
    while at < size and row < len(position):
        line = at
        if text[at] == _LF or text[at] == _CR:
            at += _1
            continue
        if text[at] == _HASH:
            return COMMENT, np.int64(line), row, np.int64(named), np.int64(kinded)
        position[row], at, new_named, new_kinded = _site(text, at, names, named, kinds, kinded)
        if position[row] < 0:
            return BAD_SITE, np.int64(line), row, np.int64(named), np.int64(kinded)
        named, kinded = new_named, new_kinded
        needed, at = _format(text, at, roles)
        here, sample = _U(row), _U(0)
        while sample < _U(samples) and text[at] == _TAB:
            log_ratio = frequency = np.nan
            first = second = -1
            bar = False
            for slot in range(needed):
                at += _1
                role = roles[_U(slot)]
                if role >= _LRR:
                    value, at = _number(text, at)
                    if role == _LRR:
                        log_ratio = value
                    else:
                        frequency = value
                elif role == _GT:
                    first = second = _allele(text[at])
                    if first < -1:
                        break
                    at += _1
                    if (text[at] == _SLASH or text[at] == _BAR) and _allele(text[at + _1]) >= -1:
                        bar, second = text[at] == _BAR, _allele(text[at + _1])
                        at += _2
                else:
                    at = _find(text, at, _COLON)
                if text[at] != _COLON:
                    break
            if text[at] == _COLON or not needed:
                at = _find(text, at + _1, _TAB)
            if lrr.shape[1]:
                lrr[here, sample] = log_ratio
            if baf.shape[1]:
                baf[here, sample] = frequency
            if phased.shape[1]:
                genotypes[here, sample, 0], genotypes[here, sample, 1] = max(first, -1), max(second, -1)
                phased[here, sample] = bar
            sample += _1
        row += 1
        if sample < _U(samples) or not (text[at] == _LF or text[at] == _CR):
            return UNUSUAL_VALUES, np.int64(line), row, np.int64(named), np.int64(kinded)
    return DONE, np.int64(at), row, np.int64(named), np.int64(kinded)
