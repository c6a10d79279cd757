"""The figures of a run or a replay. Their names are the fields of its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

TELLING_ERRORS = 20  # Their count gives a rate to within about a half.


@dataclass(frozen=True)
class PacketCounts:
    sent: int | None
    detected: int
    missed: int | None
    truncated: int  # Cut by an end of the capture, which is no fault of the link.
    crc_failed: int | None
    scored: int
    damaged: int  # Samples were lost or spoilt inside the capture.

    @property
    def lost(self) -> int:
        return (self.missed or 0) + self.damaged


@dataclass(frozen=True)
class PassResult:
    number: int
    bit_errors: int | None = None
    bits: int | None = None
    ber: float | None = None
    interval: tuple[float, float] | None = None
    packet_errors: int | None = None
    packet_error_rate: float | None = None
    evm_db: float | None = None
    changed_share: float | None = None
    ber_with_lost: float | None = None
    interval_with_lost: tuple[float, float] | None = None
    packet_error_interval: tuple[float, float] | None = None
    evm_percent: float | None = None

    def leading(self) -> "PassResult":
        """For a curve: with `ber` and `interval` counting the lost packets, where that is known."""
        if self.ber_with_lost is None:
            return self
        return replace(self, ber=self.ber_with_lost, interval=self.interval_with_lost)

    def by_packets(self) -> "PacketRate":
        rate, interval = self.packet_error_rate, self.packet_error_interval
        return PacketRate(self.number, ber=rate, interval=interval)

    def if_telling(self) -> "PassResult":
        """For print: only its upper bound, if it rests on few errors."""
        if self.interval is None or (self.bit_errors or 0) >= TELLING_ERRORS:
            return self
        return Sparse(self.number, self.bit_errors, self.bits, 0.0, (0.0, self.interval[1]))


class Sparse(PassResult):
    """For a curve: a pass whose errors are too few to give a rate."""


class PacketRate(PassResult):
    """For a curve: with the packet error rate in `ber` and `interval`."""


@dataclass(frozen=True)
class UserResult:
    user: int
    bits: int
    bit_errors: tuple[int, ...]  # By pass.
    ber: tuple[float, ...]
    interval: tuple[float, float]  # Of the last pass.
    ber_with_lost: tuple[float, ...]
    interval_with_lost: tuple[float, float]


@dataclass(frozen=True)
class ReceiverResult:
    channel_knowledge: str
    passes: tuple[PassResult, ...]
    # What theory gives for each pass, with a known channel; None where it gives nothing.
    prediction: tuple[float, ...] | None
    users: tuple[UserResult, ...] | None = None


def prediction_with_lost(prediction: Sequence[float], scored: int, lost: int) -> tuple[float, ...]:
    """For a plot beside `ber_with_lost`. Theory is given only for the packets that arrived."""
    return tuple((rate * scored + lost / 2) / (scored + lost) for rate in prediction)


@dataclass(frozen=True)
class InterfererSummary:
    frequency_hz: float  # From the capture's centre.
    bandwidth_hz: float  # 0 for a tone.
    level_db: float  # Against the signal's power, in the packets that held it.
    packet_share: float


@dataclass(frozen=True)
class BurstSummary:
    level_db: float  # Against the signal's power, while they last.
    time_share: float


@dataclass(frozen=True, kw_only=True)
class SignalSummary:
    ebn0_db: float | None
    ebn0_source: str
    estimated_ebn0_db: float | None = None  # Of the first live antenna.
    # With several: each one's, with any interferer as noise, or None for a silent one or a copy.
    antenna_ebn0_db: tuple[float | None, ...] | None = None
    combined_ebn0_db: float | None = None
    carrier_offset_hz: float | None = None
    carrier_drift_hz_per_s: float | None = None  # None where none can be told.
    clock_offset_ppm: float | None = None
    clock_uncertainty_ppm: float | None = None  # The standard error of that mean.
    gain_change_db: float | None = None  # Within a packet, as by an AGC.
    delay_spread_s: float | None = None
    doppler_spread_hz: float | None = None
    overhead_share: float
    bits_per_symbol: float = 0.0  # Of a data symbol, by which Eb/N0 is reckoned.
    net_bits_per_symbol: float = 0.0  # The payload over the whole frame.
    peak_to_average_db: float | None
    level_dbfs: float | None = None
    full_scale: float | None = None  # The value of I or Q that is 0 dBFS.
    clipped_share: float | None = None
    interferers: tuple[InterfererSummary, ...] | None = None  # None if they were not sought.
    bursts: BurstSummary | None = None
    # Against the signal's power. Each is None where it cannot be told.
    rx_image_db: float | None = None
    rx_gain_imbalance_db: float | None = None
    rx_quadrature_error_deg: float | None = None
    tx_image_db: float | None = None
    tx_gain_imbalance_db: float | None = None
    tx_quadrature_error_deg: float | None = None
    either_image_db: float | None = None  # Both ends' together, where they look alike.
    carrier_leak_db: float | None = None
    distortion_db: float | None = None


@dataclass(frozen=True)
class Theory:
    prediction: tuple[float, ...] | None
    matched_filter_bound: float
    # The share of the detected packets that would hold an error, even at the bound.
    packet_error_bound: float | None = None
    assumes: str = "known channel"


@dataclass(frozen=True)
class CodingSummary:
    """The capacity figures are means over the detected packets' channels."""

    code: str
    rate: float
    capacity_bits_per_symbol: float | None = None
    capacity_ebn0_db: float | None = None  # At which the capacity would equal the link's rate.
    outage_share: float | None = None  # Of the packets, whose capacity lay below that rate.


@dataclass(frozen=True)
class RadioSummary:
    source: str | None
    impaired_before_dac: bool
    devices: dict[str, Any]
    sample_rate_hz: float
    sample_rate_source: str  # "capture" or "profile".


@dataclass(frozen=True)
class StreamSummary:
    symbols: int  # In all its blocks.
    locked_share: float  # Of the capture's time.
    lock_losses: int
    slips: int | None  # None unless its bits were matched with what was sent.


@dataclass(frozen=True)
class Summary:
    packets: PacketCounts
    receivers: dict[str, ReceiverResult]
    signal: SignalSummary
    theory: Theory | None
    radio: RadioSummary
    warnings: tuple[str, ...]
    caveats: tuple[str, ...] = ()  # What the figures assume.
    coding: CodingSummary | None = None
    stream: StreamSummary | None = None
