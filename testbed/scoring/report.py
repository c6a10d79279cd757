"""The result of a run or a replay."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class PacketCounts:
    sent: int | None
    detected: int
    missed: int | None
    truncated: int
    crc_failed: int | None
    scored: int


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


@dataclass(frozen=True)
class UserResult:
    user: int
    bits: int
    bit_errors: tuple[int, ...]  # By pass.
    ber: tuple[float, ...]
    interval: tuple[float, float]  # Of the last pass.


@dataclass(frozen=True)
class ReceiverResult:
    channel_knowledge: str
    passes: tuple[PassResult, ...]
    # What theory gives for each pass, with a known channel; None where it gives nothing.
    prediction: tuple[float, ...] | None
    users: tuple[UserResult, ...] | None = None


@dataclass(frozen=True)
class SignalSummary:
    ebn0_db: float | None
    ebn0_source: str
    estimated_ebn0_db: float | None
    carrier_offset_hz: float | None
    clock_offset_ppm: float | None
    overhead_share: float
    peak_to_average_db: float | None


@dataclass(frozen=True)
class Theory:
    prediction: tuple[float, ...] | None
    matched_filter_bound: float
    assumes: str = "known channel"


@dataclass(frozen=True)
class RadioSummary:
    source: str | None
    impaired_before_dac: bool
    devices: dict[str, Any]
    sample_rate_hz: float
    sample_rate_source: str  # "capture" or "profile".


@dataclass(frozen=True)
class Report:
    """`as_dict()` is the commands' JSON, and `str()` is their table. The rest is internal."""

    packets: PacketCounts
    receivers: dict[str, ReceiverResult]
    signal: SignalSummary
    theory: Theory | None
    radio: RadioSummary
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = _as_json(asdict(self))
        for receiver in document["receivers"].values():
            receiver["passes"] = [{"pass": row.pop("number"), **row} for row in receiver["passes"]]
        return document

    def __str__(self) -> str:
        from testbed.scoring.report_text import report_text

        return report_text(self)

    def limit_failure(self, max_ber: float) -> str | None:
        """Why the result does not meet a BER limit, judged on the first receiver's last pass."""
        name, receiver = next(iter(self.receivers.items()))
        ber = receiver.passes[-1].ber
        if ber is None:
            return "nothing could be scored"
        if ber > max_ber:
            return f"the BER of {name}, {ber:.2e}, is above {max_ber:g}"
        if self.packets.missed:
            return f"{self.packets.missed} packets were missed"
        return None


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    return [_as_json(item) for item in value] if isinstance(value, tuple | list) else value
