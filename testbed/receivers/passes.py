"""What a receiver gives for one pass over a block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from testbed.dsp.arrays import Bits, Complexes, Floats
from testbed.link.block import Block


class _OnDemand:
    """A field that may be given a function, which runs when the field is first read.

    Likelihoods take longer than the pass itself, and a measurement of the BER never reads them.
    """

    def __get__(self, result: object, owner: object = None) -> Floats | None:
        fields = vars(result) if result is not None else {"llr": None}
        if callable(fields["llr"]) and "derived_llr" not in fields:
            fields["derived_llr"] = fields["llr"]()
        llr: Floats | None = fields.get("derived_llr", fields["llr"])
        return llr

    def __set__(self, result: object, value: Floats | Callable[[], Floats] | None) -> None:
        vars(result)["llr"] = value


@dataclass(frozen=True, eq=False, repr=False)
class Pass:
    """The outcome of one pass over a block of N symbols.

    The shapes are those of a single link. With several users, and from `detect`, each array has a
    row for each user.

    - `decisions`, (N,): the decided points, with the known symbols in their places.
    - `soft`, (N,): the slicer's input at unit gain.
    - `variance`: the mean square error of `soft` as the receiver judges it, or None.
    - `bits`, (bits,): the decided bits, after any decoding. `equalize` and `detect` give None.
    - `llr`, (bits,): log P(0)/P(1) for each bit, after any decoding.

    From `receive`, the bits are the payload's, in the order of `transmit`'s. From `equalize` and
    `detect`, they are the Gray labels of the symbols that are not training. A plug-in need give
    only the first two fields.

    >>> import numpy as np, testbed
    >>> received = np.array([0.9, -1.2, 0.1, 1.1, -0.8])
    >>> last = testbed.equalize(received, channel=[1], noise_variance=0.2, modulation="bpsk")[-1]
    >>> (last.llr < 0).astype(int).tolist(), int(np.argmin(np.abs(last.llr)))
    ([0, 1, 0, 0, 1], 2)
    """

    decisions: Complexes
    soft: Complexes
    variance: float | None = None
    bits: Bits | None = None
    llr: _OnDemand = _OnDemand()

    def __repr__(self) -> str:
        return f"<Pass over symbols of shape {np.shape(self.soft)}>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TurboPass(Pass):
    """With the extrinsic means that a soft decoder fed back, so that they can be scored."""

    feedback: Complexes


def bits_in(block: Block, result: Pass) -> Bits:
    """Those that are scored, (users, bits)."""
    return block.bits_of(result.decisions) if result.bits is None else result.bits


def has_llr(result: Pass) -> bool:
    return vars(result)["llr"] is not None


def derivation_of(result: Pass) -> Callable[..., Floats] | None:
    """What works its likelihoods out, unless its maker stated them."""
    llr = vars(result)["llr"]
    return llr if callable(llr) else None


def stated_llr(result: Any) -> Any:
    """Those that its maker gave, and not those that would be worked out from its estimates."""
    is_derived = isinstance(result, Pass) and derivation_of(result) is not None
    return None if is_derived else getattr(result, "llr", None)


def worked_out(result: Pass) -> Pass:
    return replace(result, llr=result.llr)


def without_variance(result: Pass) -> Pass:
    return replace(result, variance=None, llr=vars(result)["llr"])


def with_exact_variance(result: Pass) -> Pass:
    """For a receiver that was given the channel and the noise, whose likelihoods need no fit."""
    if (llr := derivation_of(result)) is None or result.variance is None:
        return result
    return replace(result, llr=partial(llr, is_exact=True))


def of_one_user(result: Pass) -> Pass:
    """Without the users' axis."""
    bits = None if result.bits is None else result.bits[0]
    llr = partial(_first_llr, result)
    return Pass(result.decisions[0], result.soft[0], result.variance, bits, llr)


def _first_llr(result: Pass) -> Floats:
    assert result.llr is not None
    llr: Floats = result.llr[0]
    return llr
