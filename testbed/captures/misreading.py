"""Signs that a file's bytes are not what they are being read as."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import median_filter

from testbed.captures.byte_source import ByteSource
from testbed.captures.datatypes import Datatype, datatype_of
from testbed.captures.recording import Recording
from testbed.dsp.arrays import Complexes, power

_COMMON_TYPES = ("cf32_le", "ci16_le", "ci8", "cu8", "cf64_le", "ci32_le", "cf32_be", "ci16_be")
_TRIAL_BYTES = 1 << 18
_MOST_HEADER_BYTES = 1 << 14
# No converter spans 100 dB, and no 16-bit count reaches this.
_WILD = 1e5
# Misaligned floats have random exponents. No signal has many values beyond both of these.
_TINY, _HUGE, _WILD_SHARE = 1e-15, 1e15, 0.01
_TEXT = re.compile(rb"[\t\n\r -~]{16,}")
_HEADER_WORD = re.compile(rb"rate|freq|sampl|version|format", re.IGNORECASE)
_CLEAR_CORRELATION = 0.1  # Six times its spread over the fewest values that are judged.
_LEAST_VALUES = 8192


def misreading_of(source: ByteSource, datatype: Datatype, header_bytes: int) -> str | None:
    """Why some of these bytes cannot be samples, and what to do, as the end of a sentence."""
    with source.open() as file:
        file.seek(header_bytes)
        start = file.read(_TRIAL_BYTES)
    middle, step = _middle(source, header_bytes), datatype.sample_bytes
    text = _TEXT.match(start, endpos=_MOST_HEADER_BYTES)
    least_bytes = len(text[0]) if text and _HEADER_WORD.search(text[0]) else 0
    sign = "starts with text"
    if datatype.component.kind == "f":
        if _is_scrambled(_sizes(middle, datatype)):
            shifts = range(1, datatype.component.itemsize)
            if all(_is_scrambled(_sizes(middle[shift:], datatype)) for shift in shifts):
                likelier = likelier_type(source, datatype, header_bytes) or "TYPE"
                return (
                    f"gives wild values as {datatype.name}, so its sample type is wrong or a "
                    f"header is read as samples; try --datatype {likelier} or --header-bytes N"
                )
            least_bytes, sign = max(least_bytes, 1), "gives wild values throughout"
        elif wild_bytes := _wild_start_bytes(start, middle, datatype):
            least_bytes, sign = max(least_bytes, wild_bytes), "starts with wild values"
    if not least_bytes:
        return None
    # The samples most likely end where the file does.
    least_bytes += header_bytes
    least_bytes += (source.size_bytes - least_bytes) % step
    return (
        f"{sign}, so a header is probably being read as samples; give its length with "
        f"--header-bytes, which may be {least_bytes} or more by a multiple of {step}"
    )


def _wild_start_bytes(start: bytes, middle: bytes, datatype: Datatype) -> int:
    """Up to the last value that dwarfs all those that come well after."""
    sizes, width = _sizes(start, datatype), datatype.component.itemsize
    early = min(_MOST_HEADER_BYTES // width, len(sizes) // 2)
    later = sizes[early:] if len(start) < _TRIAL_BYTES else _sizes(middle, datatype)[early:]
    peak = max(later.max(initial=0), sizes[early:].max(initial=0))
    wild = np.flatnonzero(sizes[:early] / _WILD > max(peak, 1))
    return (int(wild[-1]) + 1) * width if peak and len(wild) else 0


def _sizes(data: bytes, datatype: Datatype) -> NDArray[Any]:
    """NaN and infinity count as 0, since recorders do write those."""
    values = np.frombuffer(data, datatype.component, len(data) // datatype.component.itemsize)
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(values), np.abs(values), 0).astype(float)


def _is_scrambled(sizes: NDArray[Any]) -> bool:
    least = max(8, _WILD_SHARE * len(sizes))
    tiny, huge = np.count_nonzero((sizes > 0) & (sizes < _TINY)), np.count_nonzero(sizes > _HUGE)
    return bool(min(tiny, huge) > least)


def _middle(source: ByteSource, header_bytes: int) -> bytes:
    """Whole samples of any type."""
    with source.open() as file:
        file.seek(header_bytes + max(0, source.size_bytes - header_bytes - _TRIAL_BYTES) // 32 * 16)
        data = file.read(_TRIAL_BYTES)
    return data[: len(data) // 16 * 16]


def seems_interleaved(real: Recording) -> bool:
    """In a real signal, even and odd values are alike, and neighbours are the most related."""
    count = min(real.sample_count, _TRIAL_BYTES) // 2 * 2
    start = (real.sample_count - count) // 2
    if count < _LEAST_VALUES:
        return False
    values = next(real.read([(start, start + count)])).real
    if not np.isfinite(values).all():
        return False
    pairs = values.astype(float).reshape(-1, 2)
    even, odd = (pairs - pairs.mean(axis=0)).T
    within, between, next_but_one = even @ odd, odd[:-1] @ even[1:], even[:-1] @ even[1:]
    clear = _CLEAR_CORRELATION * (even @ even + odd @ odd) / 2
    return bool(abs(within - between) > clear or next_but_one > abs(within) + clear)


def likelier_type(source: ByteSource, given: Datatype, header_bytes: int) -> str | None:
    data = _middle(source, header_bytes)
    if len(data) < _TRIAL_BYTES // 16:
        return None
    # With the wrong sign convention, small values read as nearly full scale, but are not clipped.
    kind, sizes = given.component.kind, np.abs(given.decode(data).view(np.float32))
    if kind != "f" and np.mean((sizes > 0.6) & (sizes < 0.98)) > 0.7:
        return given.name[0] + ("u" if kind == "i" else "i") + given.name[2:]
    orders = {name: _order(datatype_of(name).decode(data)) for name in _COMMON_TYPES}
    best = max(orders, key=orders.__getitem__)
    return best if orders[best] > 0.05 + 1.5 * _order(given.decode(data)) else None


def _order(samples: Complexes) -> float:
    """How far from white the less orderly of I and Q is. Misread bytes look like white noise."""
    parts = samples[: len(samples) // 64 * 64].view(np.float32)
    if len(parts) < 4096 or not np.isfinite(parts).all():
        return 0.0
    rows = parts.astype(float).reshape(-1, 64, 2)
    spectra = np.mean(power(fft.fft(rows - rows.mean(axis=(0, 1)), axis=1)), axis=0)
    spectra = median_filter(spectra, (3, 1), mode="wrap")  # Bytes that repeat make lines.
    totals = spectra.mean(axis=0)
    if not totals.min() > 0.1 * totals.max():
        return 0.0
    return float(np.min(-np.mean(np.log(spectra / totals + 1e-6), axis=0)))
