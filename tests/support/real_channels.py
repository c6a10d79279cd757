"""Links through fading that the product did not make, and the field's recordings of real ones."""

import csv
from pathlib import Path

import numpy as np

import testbed
from tests.support.fading import faded
from tests.support.other_radio import FINE, OtherRadio
from tests.support.outside import through_the_air
from tests.support.product import replay_samples, rows, transmitted

EIGHT_PSK = np.exp(2j * np.pi * np.arange(8) / 8)
HF_BAUD = 2400


def through_fading(rng, packets, doppler_hz, ppm, settings=None, taps=16, ebn0_db=8):
    """The report on our own packets, each through its own fading taps of unit total energy."""
    sent, spans = transmitted(packets, settings)
    power, cuts = np.mean(np.abs(sent[slice(*spans[0])]) ** 2), [start - 40 for start, _ in spans]
    delays, pieces = range(0, 2 * taps, 2), np.split(sent, cuts[1:])
    echoed = np.concatenate([faded(rng, piece, delays, doppler_hz / 2e6) for piece in pieces])
    through_the_air(rng, echoed, power, [1], ppm, ebn0_db).tofile("air.ci16")
    return testbed.replay(
        "air.ci16", settings={"receivers": "iterated-soft"} | (settings or {})
    ).as_dict()


def ber_with_lost(report, packets, receiver=None):
    """Half of a lost packet's bits count as wrong."""
    scored = report["packets"]["scored"]
    return ((rows(report, receiver)[-1]["ber"] or 0) * scored + (packets - scored) / 2) / packets


def hf_standard_point(
    rng,
    frames,
    blocks=40,
    preamble=0,
    snr_db=27,
    spread_hz=0.5,
    delay_s=2e-3,
    ppm=0,
    probe=None,
    **settings,
):
    """The report on MIL-STD-188-110C's uncoded 8-PSK: 32 data and 16 known symbols in turn."""
    is_known = np.concatenate([np.ones(preamble, bool), np.tile(np.arange(48) >= 32, blocks)])
    known = np.where(is_known, rng.choice(EIGHT_PSK, len(is_known)), np.nan)
    if probe is not None:
        known[preamble:][is_known[preamble:]] = np.tile(probe, blocks)
    delays, cycles = (0, round(delay_s * HF_BAUD * FINE)), spread_hz / HF_BAUD / FINE
    radio = OtherRadio(
        esn0_db=snr_db + 10 * np.log10(3000 / HF_BAUD),
        frames=frames,
        ppm=ppm,
        fading=lambda rng, fine: faded(rng, fine, delays, cycles, "gaussian", unit_energy=False),
    )
    samples, symbols, _ = radio.send(rng, known, EIGHT_PSK)
    np.save("sent.npy", symbols)
    rates = {"waveform.symbol_rate_hz": HF_BAUD, "waveform.sample_rate_hz": 4 * HF_BAUD}
    described = {
        "frame.modulation": "8psk",
        "capture.sent": "sent.npy",
        "receivers": "iterated-soft",
    }
    return replay_samples(samples, radio.settings(known) | rates | described | settings)


def _audio(baud, centre_hz, rolloff):
    return {
        "waveform.symbol_rate_hz": baud,
        "waveform.center_offset_hz": centre_hz,
        "waveform.rolloff": rolloff,
    }


_HFDL = "hf/hfdl-known.npy", "bpsk", _audio(1800, 1440, 0.31)
_STANAG = "hf/4285-known.npy", "8psk", _audio(2400, 1800, 0.2)
_ROOM = "room/known.npy", "qpsk", _audio(4000, 4000, 0.25)
_ROOFTOPS = "powder/known.npy", "qpsk", _audio(31_250, 0, 0.5)
# Each file's sent symbols, known symbols, modulation and waveform.
RECORDINGS = {
    "hf/hfdl-three.wav": ("hf/hfdl-three-sent.npy", *_HFDL),
    "hf/hfdl-clipped.wav": ("hf/hfdl-clipped-sent.npy", *_HFDL),
    "hf/4285.wav": ("hf/4285-sent.npy", *_STANAG),
    "hf/4285-emulated-fading.wav": ("hf/4285-sent.npy", *_STANAG),
    "room/front.wav": ("room/front-sent.npy", *_ROOM),
    "room/left-ear-0.wav": ("room/left-ear-0-sent.npy", *_ROOM),
    "room/left-ear-1.wav": ("room/left-ear-1-sent.npy", *_ROOM),
    "powder/recording.npy": ("powder/sent.npy", *_ROOFTOPS),
}


def replay_recording(folder, name, receiver="iterated-soft", **more):
    """The report, and each frame's row of its table. Only the frame and the rates are given."""
    sent, known, modulation, waveform = RECORDINGS[name]
    settings = waveform | {
        "waveform.sample_rate_hz": 8 * waveform["waveform.symbol_rate_hz"],
        "frame.known_symbols": str(folder / known),
        "frame.modulation": modulation,
        "capture.sent": str(folder / sent),
    }
    report = testbed.replay(
        folder / name,
        settings=settings | more,
        receivers=[receiver],
        packets_csv="frames.csv",
        force=True,
    )
    with Path("frames.csv").open(newline="") as file:
        frames = list(csv.DictReader(file))
    return report.as_dict(), frames


def last_errors(frames):
    return [int(list(frame.values())[-1]) for frame in frames]
