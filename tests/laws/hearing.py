"""Receives a link as a stranger's samples, and counts errors with what chance allows of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import correlate
from scipy.special import expit

import testbed
from tests.laws.links import PACKETS

DEVIATIONS = 3
_CLUSTER_SYMBOLS = 64  # A run of wrong decisions seldom lasts longer.


@dataclass(frozen=True)
class Count:
    """Errors come in clusters, so a count is only as sure as the number of those."""

    errors: float
    cluster: float = 1.0  # The mean size of the cluster that an error lies in.

    def exceeds(self, other, factor=1.0):
        """The root of a Poisson count has a deviation of a half, whatever its mean."""
        deviation = (max(self.cluster, other.cluster) / 2) ** 0.5
        return self.errors**0.5 - (factor * other.errors) ** 0.5 > DEVIATIONS * deviation

    def __str__(self):
        return f"{self.errors:.0f}"


class Hearing:
    """One link's packets, through these receivers. Nothing tells them the channel."""

    def __init__(self, link, receivers, **settings):
        self.link, self.receivers = link, receivers
        self._sent = testbed.transmit(packets=PACKETS, settings=link.settings)
        self.samples = testbed.emulate(self._sent.samples, settings=link.settings)
        self._bits = self._sent.bits.copy()
        self._settings = link.frame | settings

    @cached_property
    def packets(self):
        """By number. A described frame has none, and is taken for the one that it resembles."""
        found = testbed.receive(self.samples, receivers=self.receivers, settings=self._settings)
        if self.link.format == "stream":
            return self._blocks(found)
        if "frame.layout" not in self.link.frame:
            return {packet.number: packet for packet in found}
        packets = {}
        for packet in found:
            bits = packet.passes[self.receivers[0]][-1].bits
            packets.setdefault(int(np.argmin(np.sum(bits != self._sent.bits, axis=1))), packet)
        return packets

    def _blocks(self, found):
        """Each whole block of a stream, with the bits that were sent there, at its rotation."""
        symbols, size = self._sent.symbols.ravel(), self._sent.symbols.shape[1]
        points, first = np.unique(symbols.round(4), return_index=True)
        labels, blocks = self._sent.bits.reshape(len(symbols), -1)[first], {}
        for packet in found:
            decided = packet.passes[self.receivers[0]][-1].decisions
            if len(decided) == size:
                sums = correlate(symbols, decided, "valid")
                start = np.abs(sums).argmax()
                turned = symbols[start : start + size, None] * np.exp(-1j * np.angle(sums[start]))
                blocks[number := int(start + size // 2) // size] = packet
                self._bits[number] = labels[np.abs(turned - points).argmin(axis=1)].ravel()
        return blocks

    def made(self, receiver, numbers=None, *, after_pass=None):
        """The bit errors of its last pass, or of that one, in all these packets."""
        rows = []
        for number in self.packets if numbers is None else numbers:
            result = self.packets[number].passes[receiver][:after_pass][-1]
            rows.append(result.bits != self._bits[number])
        return self._counted(rows)

    def foreseen(self, receiver):
        llrs = (packet.passes[receiver][-1].llr for packet in self.packets.values())
        return self._counted([expit(-np.abs(llr.astype(float))) for llr in llrs])

    def _counted(self, rows):
        """An LDPC word fails as a whole."""
        if not rows:
            return Count(0)
        bits = np.array(rows, float).reshape(-1, rows[0].shape[-1])
        is_whole = self.link.frame.get("frame.code", "").startswith("ldpc")
        size = bits.shape[1] if is_whole else _CLUSTER_SYMBOLS * self.link.bits_per_symbol
        clusters = np.add.reduceat(bits, np.arange(0, bits.shape[1], size), axis=1)
        total = clusters.sum()
        return Count(total, max(np.sum(clusters**2) / total, 1) if total else 1)
