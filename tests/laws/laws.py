"""What must hold on every link that can work. Each law yields (law, kind, detail) for a breach."""

import math
from contextlib import suppress

import numpy as np

import testbed
from tests.laws.hearing import Count, Hearing
from tests.laws.links import PACKETS

WORKING_BER = 1e-2
NEAR_MLSD, HONEST = 2, 1.5  # As factors of the errors.
MORE_SIGNAL_DB = 6
LOCKED_SHARE = 0.8
# The accuracies that docs/results.md states.
CLOCK_ERRORS, EBN0_DB, CARRIER_HZ, LEVEL_DB, DOPPLER_FACTOR = 4, 0.5, 100, 1.2, 2
DRIFT_SHARE, DRIFT_TIME_S = 0.1, 0.005
OWN_NOISE = 1e-4  # Of the signal. So is whatever is left of distortion, up to all of it.
UNSEEN_DB = -15  # Stronger distortion shows on any link that works.


def can_work(link):
    """Whether the best receiver does, when it is told the channel.

    Only a packet of one user can be told on the air, so others are judged by their nearest kin.
    """
    settings, names = link.settings, ["iterated-soft", *link.baselines]
    if link.format not in ("interleaved", "plain", "users"):
        settings = {k: v for k, v in settings.items() if k not in ("frame.layout", "frame.stream")}
        if link.format == "offset":
            settings["frame.modulation"] = ("bpsk", "qpsk")[link.bits_per_symbol - 1]
        settings |= {"frame.frequency_interleaving": False, "frame.data_symbols": 1000}
    if link.format == "users":
        settings["radio.kind"] = "symbols"
    for name in names:
        with suppress(testbed.InputError):
            report = testbed.run(packets=PACKETS, receivers=f"{name}+true", settings=settings)
            if report.rows()[-1]["ber_with_lost"] < WORKING_BER:
                return True
    return False


def breaches(link):
    try:
        return _breaches(link, link.baselines)
    except testbed.InputError as error:
        others = [name for name in link.baselines if name != "mlsd"]
        return [(3, "refusal", str(error)), *_breaches(link, others)]


def _breaches(link, baselines):
    run = testbed.run(packets=PACKETS, settings=link.settings).as_dict()
    hearing = Hearing(link, [*run["receivers"], *baselines])
    replay = testbed.replay(hearing.samples, settings=link.frame).as_dict()
    return [
        *passes_gain(hearing),
        *help_never_harms(hearing),
        *nothing_is_invented(link, replay, len(hearing.samples) / 2e6),
        *likelihoods_foresee(hearing),
        *packets_are_accounted_for(run, replay),
    ]


def passes_gain(hearing):
    last = hearing.made("iterated-soft")
    earlier = (hearing.made("iterated-soft", after_pass=number) for number in range(1, 10))
    if last.exceeds(best := min(earlier, key=lambda count: count.errors)):
        yield 1, "passes", f"iterated-soft ends with {last} errors, after {best}"
    first = hearing.receivers[0]
    for name, factor in (("mmse-dfe", 1), ("mlsd", NEAR_MLSD)):
        if name in hearing.receivers:
            ours, theirs = hearing.made(first), hearing.made(name)
            if ours.exceeds(theirs, factor):
                yield 1, name, f"{first} makes {ours} errors, and {name} {theirs}"


def help_never_harms(hearing):
    link, names = hearing.link, hearing.receivers
    others = [name for name in names if name != "mlsd"]
    yield from _harms("mitigation", hearing, Hearing(link, others, mitigation=False))
    if others != names:
        with suppress(testbed.InputError):  # A tone that is left in passes for a long channel.
            yield from _harms("mitigation", hearing, Hearing(link, ["mlsd"], mitigation=False))
    louder = {"channel.ebn0_db": link.channel["channel.ebn0_db"] + MORE_SIGNAL_DB}
    antennas = {"channel.antennas": link.channel["channel.antennas"] + 1}
    helps = {"more signal": link.with_channel(louder)}
    if link.format != "stream":
        helps["more pilots"] = link.with_more_pilots()
    for kind, helped in (helps | {"another antenna": link.with_channel(antennas)}).items():
        yield from _harms(kind, Hearing(helped, names), hearing)


def _harms(kind, helped, unhelped):
    lost, lost_before = (Count(PACKETS - len(each.packets)) for each in (helped, unhelped))
    if lost.exceeds(lost_before):
        yield 2, kind, f"{lost} packets are lost, against {lost_before}"
    both = helped.packets.keys() & unhelped.packets.keys()
    for name in unhelped.receivers:
        now, before = helped.made(name, both), unhelped.made(name, both)
        if now.exceeds(before):
            yield 2, kind, f"{name} makes {now} errors, against {before}"


def nothing_is_invented(link, report, duration_s=0.0):
    packets, signal, channel = report["packets"], report["signal"], link.channel
    if packets["damaged"] or packets["truncated"]:
        yield 3, "damage", f"{packets['damaged']} damaged, {packets['truncated']} truncated"
    if packets["detected"] > PACKETS and link.format != "stream":
        yield 3, "frame", f"{packets['detected']} frames"
    if any("longer than the receiver's window" in each for each in report["warnings"]):
        yield 3, "echo", "the channel is said to be too long"
    if not packets["detected"]:
        return
    for each in signal["interferers"] or ():
        if not _is_there(each, channel):
            where = f"{each['frequency_hz']:.0f} Hz, {each['level_db']:.0f} dB"
            yield 3, "interferer", f"{where}, {each['bandwidth_hz']:.0f} Hz wide"
    if signal["bursts"] and "channel.burst_db" not in channel:
        yield 3, "burst", str(signal["bursts"])
    for kind, value, low, high in _estimates(link, signal, duration_s):
        if value is not None and not low <= value <= high:
            yield 3, kind, f"{value:.4g} is not within {low:.4g} to {high:.4g}"


def _is_there(interferer, channel):
    """The receiver's image of an interferer is there too, on the other side of the centre."""
    for key, width_hz in (("tone", 0), ("band_noise", channel.get("channel.band_noise_width_hz"))):
        if (at_hz := channel.get(f"channel.{key}_hz")) is not None:
            places_hz = (at_hz, -at_hz) if channel["channel.iq_gain_db"] else (at_hz,)
            reach_hz = (width_hz + interferer["bandwidth_hz"]) / 2 + 10 * CARRIER_HZ
            if min(abs(interferer["frequency_hz"] - each) for each in places_hz) < reach_hz:
                return True
    return False


def _estimates(link, signal, duration_s):
    """Each with the least and the most that it may be."""
    channel = {key.removeprefix("channel."): value for key, value in link.channel.items()}
    ppm, doppler_hz = channel["oscillator_ppm"], channel.get("doppler_hz", 0)
    yield "doppler", signal["doppler_spread_hz"], 0, DOPPLER_FACTOR * 2**0.5 * doppler_hz
    carrier_mhz = link.frame.get("radio.carrier_hz", 915e6) / 1e6
    drift_hz_per_s = carrier_mhz * channel.get("drift_ppm_per_s", 0)
    doubt_hz_per_s = DRIFT_SHARE * abs(drift_hz_per_s) + doppler_hz / DRIFT_TIME_S
    yield "drift", signal.get("carrier_drift_hz_per_s"), *_around(drift_hz_per_s, doubt_hz_per_s)
    # The packets' mean time lies within one of them of the capture's middle.
    carrier_hz, swept_hz = carrier_mhz * ppm, drift_hz_per_s * duration_s
    doubt_hz = CARRIER_HZ + doppler_hz + abs(swept_hz) / PACKETS
    yield "carrier", signal["carrier_offset_hz"], *_around(carrier_hz + swept_hz / 2, doubt_hz)
    doubt_ppm = CLOCK_ERRORS * (signal["clock_uncertainty_ppm"] or math.inf)
    if drift_hz_per_s:  # The carrier tells that time more finely.
        ppm, doubt_ppm = (
            signal["carrier_offset_hz"] / carrier_mhz,
            doubt_ppm + doppler_hz / carrier_mhz,
        )
    yield "clock", signal["clock_offset_ppm"], *_around(ppm, doubt_ppm)
    step_db = abs(channel.get("gain_step_db", 0))
    yield "gain", signal.get("gain_change_db"), 0, step_db and step_db + LEVEL_DB
    is_compressed = "backoff_db" in channel or "level_dbfs" in channel
    yield "distortion", signal.get("distortion_db"), -math.inf, 0 if is_compressed else -math.inf
    # In fading a few packets do not have the mean level. What is left of phase noise is noise too.
    # MSK's power lies in the band's middle, so it does not meet the channel's mean gain.
    is_uneven = link.frame["frame.modulation"].endswith("msk") and link.taps > 1
    if not (is_uneven or channel.get("power_fading") or doppler_hz or "linewidth_hz" in channel):
        own = OWN_NOISE + 10 ** ((signal.get("distortion_db") or UNSEEN_DB) / 10) * is_compressed
        set_db, own = channel["ebn0_db"], own * signal["bits_per_symbol"]
        least_db = -10 * math.log10(10 ** (-set_db / 10) + own)
        if "wide band" in link.disturbances:  # It may lie on a peak of the channel, and hide that.
            least_db += 10 * math.log10(1 - 2 * channel["band_noise_width_hz"] / 1e6)
        yield "ebn0", signal["estimated_ebn0_db"], least_db - EBN0_DB, set_db + EBN0_DB
    rx, tx = (
        _image(channel.get(f"{end}iq_gain_db", 0), channel.get(f"{end}iq_phase_deg", 0))
        for end in ("", "tx_")
    )
    leak = 10 ** (channel.get("carrier_leak_db", -math.inf) / 20)
    for key, least, most in (
        ("rx_image", rx, rx),
        ("tx_image", tx, tx),
        ("either_image", abs(rx - tx), rx + tx),
        ("carrier_leak", leak, leak),
    ):
        with np.errstate(divide="ignore"):
            least_db, most_db = 20 * np.log10([least, most])
        yield key, signal[f"{key}_db"], least_db - LEVEL_DB, most_db + LEVEL_DB


def _around(value, reach):
    return value - reach, value + reach


def _image(gain_db, phase_deg):
    ratio = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return abs((1 - ratio) / (1 + ratio))


def likelihoods_foresee(hearing):
    for name in hearing.receivers:
        made, foreseen = hearing.made(name), hearing.foreseen(name)
        if made.exceeds(foreseen, HONEST) or foreseen.exceeds(made, HONEST):
            yield 4, name, f"it foresees {foreseen} errors, and makes {made}"


def packets_are_accounted_for(run, replay):
    counts = run["packets"]
    fates = counts["scored"] + counts["missed"] + counts["damaged"]
    if run["stream"]:  # Its blocks start wherever the lock does.
        if run["stream"]["locked_share"] < LOCKED_SHARE or run["stream"]["slips"]:
            yield 5, "lock", str(run["stream"])
    elif not counts["sent"] == fates == PACKETS:
        yield 5, "count", str(counts)
    if (ran := _outcome(run)) != (replayed := _outcome(replay)):
        yield 5, "replay", f"packets and errors are {ran} in the run, and {replayed} in its replay"


def _outcome(report):
    errors = (each["passes"][-1]["bit_errors"] for each in report["receivers"].values())
    return report["packets"]["scored"], *errors
