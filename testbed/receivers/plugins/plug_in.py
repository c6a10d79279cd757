"""Runs a user's receiver in the pipeline, and checks all that it gives."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from testbed.coding.code import hard_bits
from testbed.dsp.arrays import Bits, Floats
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.plugins.loading import failures_of, made
from testbed.plugins.names import RECEIVER
from testbed.receivers.beliefs import Estimates
from testbed.receivers.channel_estimate import ChannelEstimate
from testbed.receivers.passes import Pass, TurboPass, derivation_of, stated_llr
from testbed.receivers.plugins import checks
from testbed.receivers.plugins.observation import Latest, Observation
from testbed.receivers.receiver import FrameResult, Receiver, completed
from testbed.receivers.search import is_searchable
from testbed.receivers.state import Acquisition
from testbed.receivers.tempering import owning_up

# Of the bits. Likelihoods that contradict more of the decisions have the wrong sign or order.
_MOST_CONTRADICTED, _LEAST_JUDGED_BITS = 0.4, 200


@dataclass(frozen=True, eq=False)
class PlugIn(Receiver):
    name: str
    receiver: Any
    iterative: bool
    sequential: bool

    serves_spread_users = True

    @staticmethod
    def load(name: str) -> "PlugIn":
        receiver = made(name, RECEIVER)
        flags = (bool(getattr(receiver, flag, False)) for flag in ("iterative", "sequential"))
        return PlugIn(str(name), receiver, *flags)

    def receive(self, acquisition: Acquisition, limit: int) -> FrameResult:
        latest = Latest()
        return FrameResult(list(islice(self._passes(acquisition, latest), limit)), latest.state)

    def _passes(self, acquisition: Acquisition, latest: Latest) -> Iterator[Pass]:
        count, observation = 0, acquisition.observation
        seen = Observation(observation, lambda: acquisition.settled(self.estimator), latest)
        with failures_of(f"the receiver {self.name} failed"):
            results = self.receiver.passes(seen)
            if not isinstance(results, Iterable):
                raise InputError(f"`passes` returned a {type(results).__name__}; yield each Pass")
            for count, result in enumerate(results, 1):
                if count > 1 and not self.iterative:
                    raise InputError("it made a second pass; set `iterative = True` on its class")
                if latest.ignores_motion:
                    _tell_of_motion(self.name)
                channel = latest.state.channel if latest.state else None
                checked = _checked(result, observation.block, channel)
                has_runs = (count > 1 or self.sequential) and is_searchable(observation.block)
                is_ours = has_runs and derivation_of(checked)  # What it states, stands.
                yield owning_up(checked, channel) if channel and is_ours else checked
            if not count:
                raise InputError("it yielded no pass")


@cache
def _tell_of_motion(name: str) -> None:
    logging.getLogger("testbed").warning(
        "The channel moves, and %s calls spectra(), which gives only its mean over the block. "
        "cancel() follows it.",
        name,
    )


def _checked(result: Any, block: Block, channel: ChannelEstimate | None) -> Pass:
    if not (hasattr(result, "decisions") and hasattr(result, "soft")):
        raise InputError(
            f"it yielded a {type(result).__name__}; yield testbed.Pass(decisions, soft)"
        )
    decisions = checks.symbols("`decisions`", result.decisions, block)
    soft, estimates, variance = checks.symbols("`soft`", result.soft, block), None, None
    if getattr(result, "variance", None) is not None:
        variances = checks.variances("`variance`", result.variance, block)
        variance = float(variances.mean())
        # One number may be on any scale, and says nothing that a fit to `soft` does not.
        estimates = Estimates(soft, variances) if variances.ndim == 2 else None
    bits, llr = _stated_bits(result, block, decisions)
    checked = Pass(decisions, soft, variance, bits, llr)
    if isinstance(result, TurboPass):
        return TurboPass(decisions, soft, variance, bits, llr, feedback=result.feedback)
    if estimates is None or block.code is None:
        return completed(checked, block, channel, estimates)
    return completed(
        checked, block, channel, replace(estimates, variance=estimates.variance + 1e-9)
    )


def _stated_bits(result: Any, block: Block, decisions: Any) -> tuple[Bits | None, Floats | None]:
    """On a coded link, likelihoods of the sent bits are decoded here."""
    sent_count = block.data_bits
    count = block.code.information_bits if block.code else sent_count
    bits, llr = getattr(result, "bits", None), stated_llr(result)
    if bits is not None:
        bits = checks.numbers("`bits`", bits, np.float32, checks.by_user(block, count))
        if not np.isin(bits, (0, 1)).all():
            raise InputError("`bits` must hold only 0 and 1")
        bits = np.atleast_2d(bits.astype(np.uint8))
    if llr is None:
        return bits, None
    llr = checks.llr_values("`llr`", llr, block, count, sent_count)
    is_decoded = llr.shape[1] < sent_count
    decided = bits if is_decoded else block.constellation.demodulate(block.data_of(decisions))
    if decided is not None and llr.size >= _LEAST_JUDGED_BITS:
        share = float(np.mean(llr * (0.5 - decided) < 0))
        if share > _MOST_CONTRADICTED:
            raise InputError(
                f"`llr` contradicts {share:.0%} of its decisions; give log P(0)/P(1), for the "
                "label of each data symbol in turn"
            )
    if block.code is None:
        return bits, llr
    if not is_decoded:
        llr = np.array([block.code.decode_soft(row).information_llr for row in llr])
    return hard_bits(llr) if bits is None else bits, llr
