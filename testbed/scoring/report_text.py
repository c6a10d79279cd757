"""A report as plain text, and the same as HTML."""

from collections.abc import Sequence

from testbed.pipeline.survey import level_text
from testbed.radios.registry import traits_of
from testbed.scoring.advice.naming import counted
from testbed.scoring.display import markup
from testbed.scoring.summary import (
    TELLING_ERRORS,
    InterfererSummary,
    PacketCounts,
    PacketRate,
    PassResult,
    ReceiverResult,
    SignalSummary,
    Sparse,
    StreamSummary,
    Summary,
)
from testbed.text import as_text
from testbed.theory.error_rates import to_db

_MOST_USERS = 8
_NOTABLE_FAILURES = 0.1  # Where fewer are expected, a failed CRC is news.
_PLAIN_CLOCK_PPM = 5  # A clock that is known better than this is shown without its uncertainty.
_TIME_UNITS = (1, "s"), (1e3, "ms"), (1e6, "us"), (1e9, "ns")  # ASCII, for any terminal.


def report_text(report: Summary) -> str:
    lines = _head_lines(report)
    if report.packets.detected:
        for name, receiver in report.receivers.items():
            lines += ["", _heading(name, receiver)]
            lines += _table(receiver, report.packets.lost > 0) + _user_lines(receiver)
        lines += ["", *_notes(report)]
    return "\n".join(lines)


def report_html(report: Summary) -> str:
    """With the warnings first, since a notebook has nowhere else to show them."""
    parts = [
        *map(markup.warning, report.warnings),
        markup.element("pre", "\n".join(_head_lines(report))),
    ]
    if report.packets.detected:
        for name, receiver in report.receivers.items():
            rows = [_cells(row, receiver, report.packets.lost > 0) for row in receiver.passes]
            parts.append(markup.element("h4", _heading(name, receiver)))
            parts.append(markup.table(list(rows[0]), (list(row.values()) for row in rows)))
            if receiver.users:
                parts.append(markup.element("pre", "\n".join(_user_lines(receiver))))
        parts += [markup.element("p", note) for note in _notes(report)]
    return markup.in_notebook(parts)


def _head_lines(report: Summary) -> list[str]:
    lines = [packets_text(report), signal_text(report), antennas_text(report), spreads_text(report)]
    lines += _disturbance_lines(report)
    lines += [level_line(report), frame_text(report), _bits_text(report), code_text(report)]
    return [line for line in lines if line is not None] + radio_lines(report)


def _heading(name: str, receiver: ReceiverResult) -> str:
    return f"{as_text(name)} ({receiver.channel_knowledge} channel)"


def packets_text(report: Summary) -> str:
    counts = report.packets
    if report.stream:
        return _stream_text(counts, report.stream)
    named = {"sent": counts.sent, "detected": counts.detected, "missed": counts.missed}
    parts = [f"{count} {name}" for name, count in named.items() if count is not None]
    if counts.damaged:
        parts.append(f"{counts.damaged} damaged")
    parts.append(f"{counts.truncated} truncated")
    if 0 < counts.scored < counts.detected:
        parts.append(f"only {counts.scored} scored")
    if counts.crc_failed is not None:
        parts.append(f"{counts.crc_failed} failed the CRC{_expected_failures(report)}")
    return "Packets: " + ", ".join(parts)


def _stream_text(counts: PacketCounts, stream: StreamSummary) -> str:
    named = {"sent": counts.sent, "received": counts.detected, "missed": counts.missed}
    blocks = ", ".join(f"{count} {name}" for name, count in named.items() if count is not None)
    slips = "" if stream.slips is None else f", {counted(stream.slips, 'slip')}"
    return (
        f"Blocks: {blocks}; {stream.symbols:,} symbols, in lock {stream.locked_share:.1%} of the "
        f"time, lost {counted(stream.lock_losses, 'time')}{slips}"
    )


def _expected_failures(report: Summary) -> str:
    share = report.theory and report.theory.packet_error_bound
    expected = (share or 0) * report.packets.detected
    if not report.packets.crc_failed or expected < _NOTABLE_FAILURES:
        return ""
    about = f"{expected:.0f}" if expected >= 1 else f"{expected:.1f}"
    return f" (without a code, about {about} would fail even at the bound)"


def level_line(report: Summary) -> str | None:
    signal = report.signal
    if signal.level_dbfs is None or signal.full_scale is None:
        return None
    level = level_text(signal.level_dbfs, signal.full_scale)
    return f"Level:   {level}, {signal.clipped_share:.1%} clipped"


def ebn0_text(signal: SignalSummary) -> str:
    is_set = signal.ebn0_source == "set" and signal.ebn0_db is not None
    parts = [f"{signal.ebn0_db:g} dB set"] if is_set else []
    if signal.estimated_ebn0_db is not None:
        parts.append(f"{signal.estimated_ebn0_db:.1f} dB estimated")
    return ", ".join(parts)


def clock_text(signal: SignalSummary) -> str:
    if (signal.clock_uncertainty_ppm or 0) > _PLAIN_CLOCK_PPM:
        return f"{signal.clock_offset_ppm:+z.0f} +/- {signal.clock_uncertainty_ppm:.0f} ppm"
    return f"{signal.clock_offset_ppm:+z.1f} ppm"


def signal_text(report: Summary) -> str | None:
    signal = report.signal
    if signal.estimated_ebn0_db is None:
        is_simulated = not traits_of(report.radio.source).has_waveform
        return (
            f"Signal:  Eb/N0 {signal.ebn0_db:g} dB set; simulated, with perfect synchronisation"
            if is_simulated and signal.ebn0_db is not None
            else None
        )
    carrier = f"carrier {signal.carrier_offset_hz:+z,.0f} Hz"
    if signal.carrier_drift_hz_per_s is not None:
        carrier += f", drifting {drift_text(signal.carrier_drift_hz_per_s)}"
    return f"Signal:  Eb/N0 {ebn0_text(signal)}; {carrier}; clock {clock_text(signal)}"


def antennas_text(report: Summary) -> str | None:
    if (each_db := report.signal.antenna_ebn0_db) is None:
        return None
    each = ", ".join("unused" if db is None else f"{db:z.1f}" for db in each_db)
    return f"Antennas: Eb/N0 {each} dB; {report.signal.combined_ebn0_db:z.1f} dB combined"


def spreads_text(report: Summary) -> str | None:
    delay_s, doppler_hz = report.signal.delay_spread_s, report.signal.doppler_spread_hz
    if delay_s is None or doppler_hz is None:
        return None
    doppler = f"Doppler spread {doppler_text(doppler_hz)}" if doppler_hz else "no fading seen"
    return f"Paths:   delay spread {delay_text(delay_s)}; {doppler}"


def delay_text(delay_s: float) -> str:
    scale, unit = next((each for each in _TIME_UNITS if delay_s * each[0] >= 1), _TIME_UNITS[-1])
    return f"{delay_s * scale:.3g} {unit}"


def drift_text(drift_hz_per_s: float) -> str:
    return f"{float(f'{drift_hz_per_s:.3g}'):+,g} Hz/s"


def doppler_text(doppler_hz: float) -> str:
    return f"{float(f'{doppler_hz:.3g}'):,g} Hz"


def _disturbance_lines(report: Summary) -> list[str]:
    return [
        f"{'' if index else heading:9}{line}"
        for heading, lines in disturbance_groups(report).items()
        for index, line in enumerate(lines)
    ]


def disturbance_groups(report: Summary) -> dict[str, list[str]]:
    """By heading. Levels are against the signal's power."""
    signal, others = report.signal, list(map(_interferer_text, report.signal.interferers or ()))
    if bursts := signal.bursts:
        others.append(f"bursts of {bursts.level_db:+z.1f} dB, {bursts.time_share:.1%} of the time")
    ends = (
        ("RX", signal.rx_image_db, signal.rx_gain_imbalance_db, signal.rx_quadrature_error_deg),
        ("TX", signal.tx_image_db, signal.tx_gain_imbalance_db, signal.tx_quadrature_error_deg),
    )
    flaws = [
        f"{end} image {level_db:.1f} dB: gain imbalance {gain_db:+z.2f} dB, "
        f"quadrature error {angle_deg:+z.2f} deg"
        for end, level_db, gain_db, angle_deg in ends
        if level_db is not None
    ]
    if signal.either_image_db is not None:
        flaws.append(f"image {signal.either_image_db:.1f} dB, of RX and TX together")
    if signal.carrier_leak_db is not None:
        flaws.append(f"TX carrier leak {signal.carrier_leak_db:.1f} dB")
    amplifier = []
    if signal.gain_change_db is not None:
        amplifier.append(f"gain changes by {signal.gain_change_db:.1f} dB within packets")
    if signal.distortion_db is not None:
        amplifier.append(f"distortion {signal.distortion_db:.1f} dB")
    return {"Others:": others, "I/Q:": flaws, "Gain:": amplifier}


def _interferer_text(other: InterfererSummary) -> str:
    width_hz = float(f"{other.bandwidth_hz:.2g}")
    kind = f"signal {width_hz:,.10g} Hz wide" if width_hz else "tone"
    when = f", in {max(other.packet_share, 0.01):.0%} of the packets" * (other.packet_share < 0.995)
    return f"{kind} at {other.frequency_hz:+z,.0f} Hz, {other.level_db:+z.1f} dB{when}"


def radio_lines(report: Summary) -> list[str]:
    lines = [
        as_text(
            f"{role.upper()}:      {unit.get('model')}, serial {unit.get('serial')}, "
            f"gain {unit.get('gain_db')} dB"
        )
        for role, unit in report.radio.devices.items()
    ]
    radio = report.radio
    if traits_of(radio.source).has_waveform:
        lines.append(
            f"Rate:    {radio.sample_rate_hz:,.0f} Hz, from the {radio.sample_rate_source}"
        )
    if report.radio.impaired_before_dac:
        lines.append("Channel: the profile's multipath and noise were applied before the DAC")
    return lines


def frame_text(report: Summary) -> str:
    peak_db = report.signal.peak_to_average_db
    return f"Frame:   {report.signal.overhead_share:.0%} overhead, not charged to Eb/N0" + (
        "" if peak_db is None else f"; peak-to-average {peak_db:.1f} dB"
    )


def _bits_text(report: Summary) -> str | None:
    usual, net = report.signal.bits_per_symbol, report.signal.net_bits_per_symbol
    if not net:
        return None
    return (
        f"Bits:    {usual:.3g} a data symbol, or {net:.3g} net of all overhead; charging that "
        f"would add {to_db(usual / net):z.1f} dB to Eb/N0"
    )


def code_text(report: Summary) -> str | None:
    if (coding := report.coding) is None:
        return None
    text = f"Code:    {coding.code}, rate {coding.rate:.3g}"
    if coding.capacity_ebn0_db is None:
        return text
    outages = f", and {coding.outage_share:.1%} of the packets had less" * bool(coding.outage_share)
    return f"{text}; capacity needs an Eb/N0 of {coding.capacity_ebn0_db:z.2f} dB{outages}"


def bound_name(report: Summary) -> str:
    has_users = any(receiver.users for receiver in report.receivers.values())
    return "single-user bound" if has_users else "matched-filter bound"


def ber_text(row: PassResult) -> str:
    if row.ber is None or row.interval is None:
        return "unknown"
    return f"{row.ber:.2e}" if row.ber else f"below {row.interval[1]:.1e}"


def packet_rate_text(row: PassResult) -> str:
    if row.packet_error_interval is None:
        return "-"
    rate, high = row.packet_error_rate, row.packet_error_interval[1]
    return f"{rate:.3g}" if rate else f"below {high:.2g}"


def no_errors_key(rows: Sequence[PassResult]) -> str:
    """For a legend: what a mark at an upper bound assumes, and what holds without that."""
    highs = [r.packet_error_interval[1] for r in rows if r.ber == 0 and r.packet_error_interval]
    if all(isinstance(row, PacketRate) for row in rows):
        return "no errors: upper bound"
    if all(isinstance(row, Sparse) for row in rows if not row.ber):
        return f"under {TELLING_ERRORS} errors: upper bound"
    sure = f"; PER below {max(highs):.2g}" if highs else ""
    return f"no errors: upper bound, if errors are independent{sure}"


def lost_note(lost: int) -> str:
    return f" ({lost} missed or damaged, counted)" * (lost > 0)


def interval_text(row: PassResult) -> str:
    return "{:.1e} to {:.1e}".format(*row.interval) if row.ber and row.interval else "-"


def _table(receiver: ReceiverResult, has_losses: bool) -> list[str]:
    rows = [_cells(row, receiver, has_losses) for row in receiver.passes]
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in table]


def _cells(row: PassResult, receiver: ReceiverResult, has_losses: bool) -> dict[str, str]:
    """By heading. Where packets were lost, the figures that count them come first."""
    scored = {
        "errors": "-" if row.bit_errors is None else f"{row.bit_errors:,}",
        "bits": "-" if row.bits is None else f"{row.bits:,}",
        "BER of scored" if has_losses else "BER": ber_text(row),
    }
    interval = {"95% interval": interval_text(row.leading())}
    packets = {"PER": packet_rate_text(row)}
    if not has_losses:
        rates = scored | interval | packets
    elif row.ber_with_lost is None:
        rates = packets | scored | interval
    else:
        rates = {"BER with lost": ber_text(row.leading())} | interval | packets | scored
    return {
        "pass": str(row.number),
        **rates,
        "predicted*": _rate_text(receiver.prediction[row.number - 1])
        if receiver.prediction
        else "-",
        "EVM dB": "-" if row.evm_db is None else f"{row.evm_db:.1f}",
        "EVM %": "-" if row.evm_percent is None else f"{row.evm_percent:.1f}",
        "changed": "-" if row.changed_share is None else f"{row.changed_share:.2%}",
    }


def _user_lines(receiver: ReceiverResult) -> list[str]:
    """JSON has every user. Of many, the text has the worst."""
    if not (users := receiver.users):
        return []
    worst = sorted(users, key=lambda each: -each.bit_errors[-1])[:_MOST_USERS]
    figure = "BER" if users[0].ber == users[0].ber_with_lost else "BER with lost"
    whom = "each user" if len(worst) == len(users) else "the worst users"
    lines = [f"{figure} by pass, for {whom}:"]
    for each in sorted(worst, key=lambda each: each.user):
        rates = (f"{ber:8.1e}" if ber else f"<{3 / each.bits:.1e}" for ber in each.ber_with_lost)
        lines.append(f"{each.user:4}  " + " ".join(rates))
    return lines


def _rate_text(rate: float) -> str:
    return f"{rate:.2e}" if rate >= 1e-30 else "<1e-30"


def _notes(report: Summary) -> list[str]:
    counts, notes = report.packets, []
    if report.theory:
        notes += [
            f"{bound_name(report).capitalize()}: {_rate_text(report.theory.matched_filter_bound)}",
            "* Theory assumes a known channel. For iterated receivers it is the papers' recursion.",
        ]
    if counts.lost and counts.missed is None:
        notes.append("Damaged frames count as failed in PER. Missed frames cannot be counted.")
    elif counts.lost:
        notes.append(
            '"BER with lost" takes half the bits of each missed or damaged packet as wrong, and '
            "PER takes it as failed. The prediction is for the scored packets."
        )
    rows = (row for receiver in report.receivers.values() for row in receiver.passes)
    if any(row.bit_errors == 0 for row in rows):
        notes.append(
            'No errors were seen where the BER reads "below". That 95% bound, 3/bits, assumes '
            "independent errors. If they come in bursts, only this holds: the share of scored "
            f"packets with errors is below 3/packets = {min(1, 3 / counts.scored):.2g}."
        )
    if counts.scored < counts.detected:
        notes.append("Where the sent bits are unknown, EVM is measured from the decisions.")
    return notes
