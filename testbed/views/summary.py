"""A report's main figures, as the rows of a narrow table."""

from collections.abc import Iterator
from pathlib import Path

from testbed.scoring.report import Report
from testbed.scoring.report_text import (
    antennas_text,
    ber_text,
    clock_text,
    code_text,
    delay_text,
    disturbance_groups,
    doppler_text,
    drift_text,
    ebn0_text,
    interval_text,
    level_line,
    packet_rate_text,
)
from testbed.sweeps.curves import receiver_label
from testbed.views.form import settings_text
from testbed.views.source import Source

Row = tuple[str, str]  # Without a value, it is a heading.
_UNTOLD = "cannot be told"


def summary_rows(report: Report) -> Iterator[Row]:
    counts = report.packets
    if counts.detected or counts.lost:
        yield from _receiver_rows(report)
    yield "Packets", ""
    yield (
        "Found",
        f"{counts.detected:,}"
        + f", {counts.scored:,} scored" * (0 < counts.scored < counts.detected),
    )
    lost = f"{counts.lost:,}"
    if counts.missed is None:
        lost += " damaged; misses are unknown"
    elif counts.lost:
        lost += f": {counts.missed:,} missed, {counts.damaged:,} damaged"
    if counts.detected or counts.lost:
        yield "Lost", lost
    yield "Signal", ""
    if level := level_line(report):
        yield "Level", _after_heading(level)
    yield from _signal_rows(report)


def _after_heading(line: str) -> str:
    return line.partition(":")[2].strip()


def _receiver_rows(report: Report) -> Iterator[Row]:
    counts = report.packets
    for name, receiver in report.receivers.items():
        last = receiver.passes[-1].leading()
        yield f"{receiver_label(name)}, pass {last.number}", ""
        if last.ber is None:
            yield "BER", "unknown without the sent bits"
        else:
            has_lost = counts.lost and last.ber_with_lost is not None
            yield (
                "BER with lost" if has_lost else "BER",
                ber_text(last) + ("" if last.ber else ", if errors are independent"),
            )
            yield from [("95% interval", interval_text(last))] * bool(last.ber)
            yield "PER", packet_rate_text(last)
        if last.evm_db is not None:
            yield "EVM", f"{last.evm_db:.1f} dB, {last.evm_percent:.1f}%"


def _signal_rows(report: Report) -> Iterator[Row]:
    signal = report.signal
    if ebn0 := ebn0_text(signal):
        yield "Eb/N0", ebn0
    if antennas := antennas_text(report):
        yield "Antennas", _after_heading(antennas)
    if code := code_text(report):
        yield "Code", _after_heading(code)
    if signal.carrier_offset_hz is None:
        return
    yield "Carrier offset", f"{signal.carrier_offset_hz:+z,.0f} Hz"
    if signal.carrier_drift_hz_per_s is not None:
        yield "Carrier drift", drift_text(signal.carrier_drift_hz_per_s)
    yield "Clock offset", clock_text(signal)
    if signal.delay_spread_s is not None and signal.doppler_spread_hz is not None:
        yield "Delay spread", delay_text(signal.delay_spread_s).replace(" us", " µs")
        doppler_hz = signal.doppler_spread_hz
        yield "Doppler spread", doppler_text(doppler_hz) if doppler_hz else "no fading seen"
    if signal.gain_change_db is not None:
        yield "Gain change", f"{signal.gain_change_db:.1f} dB"
    if signal.interferers is None:
        yield "Interferers", "not sought"
        return
    images = {"RX": signal.rx_image_db, "TX": signal.tx_image_db, "": signal.either_image_db}
    found = [f"{end} {db:.1f} dB".strip() for end, db in images.items() if db is not None]
    yield "Images", ", ".join(found) or _UNTOLD
    leak_db = signal.carrier_leak_db
    yield "Carrier leak", _UNTOLD if leak_db is None else f"{leak_db:.1f} dB"
    if signal.distortion_db is not None:
        yield "Distortion", f"{signal.distortion_db:.1f} dB"
    yield "Interferers", "; ".join(disturbance_groups(report)["Others:"]) or "none found"


def origin_text(source: Source, report: Report | None) -> str:
    """What a figure shows, for its subtitle."""
    changes = {key: text for key, text in source.changes.items() if not key.startswith("sweep.")}
    name = Path(source.name).name if source.capture else f"Profile {Path(source.name).name}"
    parts = [name, settings_text(changes, most=6)]
    if report:
        counts = report.packets
        fate = "damaged, misses unknown" if counts.missed is None else "lost"
        parts.append(f"{counts.detected:,} packets, {counts.lost:,} {fate}")
    return "; ".join(filter(None, parts))
