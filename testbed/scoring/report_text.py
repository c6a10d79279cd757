"""A report as plain text."""

from testbed.radios.registry import traits_of
from testbed.scoring.summary import PassResult, ReceiverResult, Summary

_MOST_USERS = 8

_PLAIN_CLOCK_PPM = 5  # A clock that is known better than this is shown without its uncertainty.
_TIME_UNITS = (1, "s"), (1e3, "ms"), (1e6, "us"), (1e9, "ns")  # ASCII, for any terminal.


def report_text(report: Summary) -> str:
    lines = [packets_text(report), signal_text(report), spreads_text(report)]
    lines += [frame_text(report), *radio_lines(report)]
    if report.packets.detected:
        for name, receiver in report.receivers.items():
            lines += ["", f"{name} ({receiver.channel_knowledge} channel)"]
            lines += _table(receiver) + _user_lines(receiver)
        lines += ["", *_notes(report)]
    return "\n".join(line for line in lines if line is not None)


def packets_text(report: Summary) -> str:
    counts = report.packets
    named = {
        "sent": counts.sent,
        "detected": counts.detected,
        "missed": counts.missed,
        "truncated": counts.truncated,
        "failed the CRC": counts.crc_failed,
    }
    return "Packets: " + ", ".join(f"{n} {name}" for name, n in named.items() if n is not None)


def signal_text(report: Summary) -> str | None:
    signal = report.signal
    if signal.estimated_ebn0_db is None:
        is_simulated = not traits_of(report.radio.source).has_waveform
        return (
            f"Signal:  Eb/N0 {signal.ebn0_db:g} dB set; simulated, with perfect synchronisation"
            if is_simulated and signal.ebn0_db is not None
            else None
        )
    ebn0 = f"{signal.estimated_ebn0_db:.1f} dB estimated"
    if signal.ebn0_source == "set":
        ebn0 = f"{signal.ebn0_db:g} dB set, {ebn0}"
    clock = f"{signal.clock_offset_ppm:+z.1f}"
    if (signal.clock_uncertainty_ppm or 0) > _PLAIN_CLOCK_PPM:
        clock = f"{signal.clock_offset_ppm:+z.0f} +/- {signal.clock_uncertainty_ppm:.0f}"
    return f"Signal:  Eb/N0 {ebn0}; carrier {signal.carrier_offset_hz:+z,.0f} Hz; clock {clock} ppm"


def spreads_text(report: Summary) -> str | None:
    delay_s, doppler_hz = report.signal.delay_spread_s, report.signal.doppler_spread_hz
    if delay_s is None or doppler_hz is None:
        return None
    scale, unit = next((each for each in _TIME_UNITS if delay_s * each[0] >= 1), _TIME_UNITS[-1])
    doppler = (
        f"Doppler spread {float(f'{doppler_hz:.3g}'):,g} Hz" if doppler_hz else "no fading seen"
    )
    return f"Paths:   delay spread {delay_s * scale:.3g} {unit}; {doppler}"


def radio_lines(report: Summary) -> list[str]:
    lines = [
        f"{role.upper()}:      {unit.get('model')}, serial {unit.get('serial')}, "
        f"gain {unit.get('gain_db')} dB"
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


def bound_name(report: Summary) -> str:
    has_users = any(receiver.users for receiver in report.receivers.values())
    return "single-user bound" if has_users else "matched-filter bound"


def ber_text(row: PassResult) -> str:
    if row.ber is None or row.interval is None:
        return "unknown"
    return f"{row.ber:.2e}" if row.bit_errors else f"below {row.interval[1]:.1e}"


def _table(receiver: ReceiverResult) -> list[str]:
    rows = [["pass", "errors", "bits", "BER", "95% interval", "PER", "predicted*", "EVM dB"]]
    rows[0].append("changed")
    for row in receiver.passes:
        low, high = row.interval or (0, 0)
        rows.append(
            [
                str(row.number),
                "-" if row.bit_errors is None else f"{row.bit_errors:,}",
                "-" if row.bits is None else f"{row.bits:,}",
                ber_text(row),
                f"{low:.1e} to {high:.1e}" if row.bit_errors else "-",
                _packet_rate_text(row),
                _rate_text(receiver.prediction[row.number - 1]) if receiver.prediction else "-",
                "-" if row.evm_db is None else f"{row.evm_db:.1f}",
                "-" if row.changed_share is None else f"{row.changed_share:.2%}",
            ]
        )
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]


def _user_lines(receiver: ReceiverResult) -> list[str]:
    """JSON has every user. Of many, the text has the worst."""
    users = receiver.users or ()
    worst = sorted(users, key=lambda each: -each.bit_errors[-1])[:_MOST_USERS]
    lines = [f"BER by pass, for {'each user' if len(worst) == len(users) else 'the worst users'}:"]
    for each in sorted(worst, key=lambda each: each.user):
        rates = (f"{ber:8.1e}" if ber else f"<{3 / each.bits:.1e}" for ber in each.ber)
        lines.append(f"{each.user:4}  " + " ".join(rates))
    return lines if users else []


def _packet_rate_text(row: PassResult) -> str:
    return f"{row.packet_error_rate:.3g}" if row.packet_error_rate else "-"


def _rate_text(rate: float) -> str:
    return f"{rate:.2e}" if rate >= 1e-30 else "<1e-30"


def _notes(report: Summary) -> list[str]:
    notes = []
    if report.theory:
        notes += [
            f"{bound_name(report).capitalize()}: {_rate_text(report.theory.matched_filter_bound)}",
            "* Theory assumes a known channel. For iterated receivers it is the papers' recursion.",
        ]
    rows = (row for receiver in report.receivers.values() for row in receiver.passes)
    if any(row.bit_errors == 0 for row in rows):
        notes.append(
            '"below" is 3/bits, which assumes independent errors; the packet error rate is then '
            f"below 3/packets = {min(1, 3 / report.packets.scored):.2g}."
        )
    if report.packets.scored < report.packets.detected:
        notes.append("Where the sent bits are unknown, EVM is measured from the decisions.")
    return notes
