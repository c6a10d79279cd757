"""CDMA signatures, and spreading with them. Every block is circular."""

import numpy as np
from scipy.linalg import hadamard

from testbed.coding.sequences import fixed_bytes
from testbed.dsp.arrays import Complexes
from testbed.dsp.transforms import convolved, dft, idft
from testbed.link.users import UsersSettings


def signatures(users: UsersSettings, symbols: int, draw: int = 0) -> Complexes:
    """A row of unit energy for each user. `draw` picks one set of random ones."""
    count, spreading = users.user_count, users.chips_per_symbol
    rows: Complexes
    if users.signature_values is not None:
        rows = users.signature_values.values.reshape(count, -1)
    elif users.signatures == "random":
        length = users.signature_chips or spreading
        words = np.frombuffer(fixed_bytes(f"signatures/{draw}", 8 * count * length), ">u4")
        size, turn = (words.reshape(2, count, length) + 0.5) / 2**32
        rows = np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turn)
    elif users.signatures == "spread" and spreading == 1:
        # Precoding. A chirp as long as the block is orthogonal to all its circular shifts.
        steps = np.arange(symbols)
        rows = np.exp(1j * np.pi / symbols * (steps * (steps + symbols % 2) % (2 * symbols)))[None]
    else:
        wanted = spreading if users.signatures == "hadamard" else spreading**2
        rows = _maximally_spread(spreading, users.signature_chips or wanted)[:count]
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True), np.complex64)


def _maximally_spread(spreading: int, length: int) -> Complexes:
    """Orthogonal under shifts by `spreading`: each step joins the last set with Hadamard signs."""
    signs = rows = hadamard(spreading, np.int8)
    while rows.shape[1] < length:
        rows = (signs[:, :, np.newaxis] * rows).reshape(spreading, -1)
    return rows.astype(np.complex64)


def by_symbol(rows: Complexes, spreading: int) -> Complexes:
    """The polyphase form: [k, q, user] is chip q of the k-th symbol period of each row."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % spreading)))
    return np.ascontiguousarray(padded.T).reshape(-1, spreading, len(rows))


def spread(symbols: Complexes, rows: Complexes, spreading: int) -> Complexes:
    """Each user's chips."""
    chips = symbols.shape[1] * spreading
    each: Complexes = idft(np.tile(dft(symbols), spreading) * dft(rows, chips))
    return each


def despread(chips: Complexes, rows: Complexes, spreading: int) -> Complexes:
    """Correlates each user's chips with that user's row, once a symbol."""
    product = dft(chips) * dft(rows, chips.shape[1]).conj()
    symbols: Complexes = idft(product.reshape(len(rows), spreading, -1).mean(axis=1))
    return symbols


def summed_chips(symbols: Complexes, rows: Complexes, spreading: int) -> Complexes:
    """The sum of `spread`, without a row of chips for each user."""
    if rows.shape[1] > 8 * spreading:
        summed: Complexes = spread(symbols, rows, spreading).sum(axis=0)
        return summed
    parts = (
        taps @ np.roll(symbols, k, axis=1) for k, taps in enumerate(by_symbol(rows, spreading))
    )
    return np.ravel(np.transpose(sum(parts)))


def still_responses(signatures: Complexes, gains: Complexes) -> Complexes:
    """Each signature as it arrives."""
    return convolved(signatures, gains[:, :, 0])


def arriving_chips(
    symbols: Complexes, signatures: Complexes, gains: Complexes, spreading: int
) -> Complexes:
    if gains.shape[2] == 1:
        return summed_chips(symbols, still_responses(signatures, gains), spreading)
    chips = spread(symbols, signatures, spreading)
    echoes = [gains[:, delay] * np.roll(chips, delay, axis=1) for delay in range(gains.shape[1])]
    summed: Complexes = np.sum(echoes, axis=(0, 1))
    return summed
