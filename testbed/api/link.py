"""The link in memory, a step at a time."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike

from testbed.api import arguments
from testbed.api.options import PathText, Receivers, Settings, capture_of, layer_from
from testbed.dsp.arrays import Bits, Complexes, Floats, Integers, Mask
from testbed.errors import expected_failures
from testbed.jobs import in_memory
from testbed.jobs.measuring import checked_packets, replay_measurement
from testbed.link.formats.format import FrameFormat
from testbed.pipeline.payload_passes import payload_pass
from testbed.profile.loading import ProfileSource, build_profile
from testbed.receivers.passes import Pass, of_one_user
from testbed.scoring.measurement import Measurement, PacketResult
from testbed.scoring.report_text import packets_text

_log = logging.getLogger("testbed")


@dataclass(frozen=True, eq=False, repr=False)
class Transmission:
    """What `transmit` sent. A block has N symbols. With several users, `symbols` and `bits` have a
    users' axis after the first.

    - `samples`, (time,): complex64 with full scale at 1, at `sample_rate_hz`.
    - `symbols`, (packets, N): each block with its training, as a `Pass` has it.
    - `bits`, (packets, bits): each payload, as 0 and 1. These are the bits that a BER counts.
    - `is_known`, (N,): which of the symbols are training.

    >>> import testbed
    >>> sent = testbed.transmit(packets=2)
    >>> sent.symbols[0, ~sent.is_known].shape, sent.sample_rate_hz
    ((3840,), 2000000.0)
    """

    samples: Complexes
    symbols: Complexes
    bits: Bits
    is_known: Mask
    sample_rate_hz: float

    def __repr__(self) -> str:
        return f"<Transmission of {len(self.bits):,} packets in {len(self.samples):,} samples>"


@dataclass(frozen=True, eq=False, repr=False)
class Packet:
    """One packet that `receive` found whole.

    - `number`: its place in the transmission, from 0, which indexes `Transmission.bits`. Another
      program's frames are numbered as they are found.
    - `passes`: for each receiver's name, a list of `Pass`. The last is that receiver's answer.
    - `crc_ok`: whether the first receiver's answer passes the CRC, or None without one.
    - `start_sample`: the centre of its first symbol, in samples from the capture's start.
    - `carrier_offset_hz`, `clock_offset_ppm`: the transmitter's against the receiver's.
    - `ebn0_db`: as estimated, at the first antenna.
    - `channel`, (knots, rows, delays), `knot_times`, (knots,), and `noise_variance`, (rows,): the
      last estimate of the first built-in receiver, or else of the first plug-in, as an
      `Observation` has it. On one antenna there are two rows, half a symbol apart, and the taps
      include the pulse. They are None if no estimate can be made, and are the true channel if
      every receiver's name ends in `+true`.

    >>> import testbed
    >>> heard = testbed.emulate(testbed.transmit(packets=1).samples)
    >>> (packet,) = testbed.receive(heard)
    >>> packet.number, round(packet.carrier_offset_hz, -2), packet.channel.shape[:2]
    (0, 18300.0, (1, 2))
    """

    number: int
    passes: dict[str, list[Pass]]
    crc_ok: bool | None
    start_sample: float
    carrier_offset_hz: float
    clock_offset_ppm: float
    ebn0_db: float
    channel: Complexes | None
    knot_times: Integers | None
    noise_variance: Floats | None

    def __repr__(self) -> str:
        return f"<Packet {self.number} at {self.ebn0_db:.1f} dB, by {', '.join(self.passes)}>"


@expected_failures()
def transmit(
    profile: ProfileSource = None,
    *,
    packets: int,
    settings: Settings = None,
    allow_plugins: bool = False,
) -> Transmission:
    """Make the samples that `waveform` would write, with the symbols and bits that they carry.

    No radio is touched. The payloads follow from the profile's `seed`.

    >>> import testbed
    >>> sent = testbed.transmit(packets=3, settings={"frame.modulation": "16qam"})
    >>> sent.samples.ndim, sent.symbols.shape, sent.bits.shape
    (1, (3, 4096), (3, 15328))
    """
    resolved = build_profile(layer_from(profile, settings, allow_plugins))
    samples, symbols, bits = in_memory.transmitted(resolved, checked_packets(packets))
    block = resolved.frame_format().block
    if not block.is_spread:
        symbols, bits = symbols[:, 0], bits[:, 0]
    rate_hz = resolved.waveform.sample_rate_hz
    return Transmission(samples, symbols, bits, block.is_known.copy(), rate_hz)


@expected_failures()
def emulate(
    samples: ArrayLike,
    profile: ProfileSource = None,
    *,
    settings: Settings = None,
    allow_plugins: bool = False,
) -> Complexes:
    """Pass samples, (time,), through the profile's `channel`, whatever its `radio.kind`.

    It returns complex64 with full scale at 1: (time,), or (time, antennas) for several. Echoes and
    pauses add to its length. The noise is set against the given samples' own power while they are
    on, with the profile's bits a symbol, so their level does not matter.

    Give it the same profile as `transmit`. Each packet then follows a pause of its own and meets
    its own draw of the channel, exactly as in `run`. Samples that are not laid out as that
    profile's packets all pass through a single draw of the channel.

    >>> import testbed
    >>> sent = testbed.transmit(packets=2)
    >>> heard = testbed.emulate(sent.samples, settings={"channel.antennas": 2})
    >>> heard.shape[1], len(heard) > len(sent.samples)
    (2, True)
    """
    resolved = build_profile(layer_from(profile, settings, allow_plugins))
    checked = arguments.checked_array("samples", capture_of(samples))
    return in_memory.emulated(resolved, checked / arguments.scale_of(checked))


@expected_failures()
def receive(
    samples: PathText | ArrayLike,
    *,
    profile: ProfileSource = None,
    receivers: Receivers = None,
    settings: Settings = None,
    allow_plugins: bool = False,
) -> Iterator[Packet]:
    """Yield each `Packet` in samples or in a recording, as `replay` would receive it.

    `samples` is an array or a path, as `replay` takes them. The work is done as the packets are
    taken, so a long recording needs no more memory than a short one.

    A packet that was missed or damaged is not yielded, and a BER that leaves it out is too low. At
    the end, such losses and the replay's warnings go to the logger `testbed`.

    >>> import testbed
    >>> sent = testbed.transmit(packets=2)
    >>> heard = testbed.emulate(sent.samples, settings={"channel.ebn0_db": 12})
    >>> for packet in testbed.receive(heard):
    ...     llr = packet.passes["iterated-soft"][-1].llr
    ...     print(packet.number, ((llr < 0) != sent.bits[packet.number]).sum())
    0 0
    1 0
    """
    layer = layer_from(profile, settings, allow_plugins, receivers)
    return _packets(replay_measurement(capture_of(samples), layer))


def _packets(measurement: Measurement) -> Iterator[Packet]:
    with expected_failures():
        for result in in_memory.received(measurement):
            yield _packet(measurement.frame, result)
        report = measurement.report()
    for warning in (*[packets_text(report)] * (report.packets.lost > 0), *report.warnings):
        _log.warning("%s", warning)


def _packet(frame: FrameFormat, result: PacketResult) -> Packet:
    reception, quality = result.scored.reception, result.quality

    def shown(each: Pass) -> Pass:
        each = payload_pass(frame, each, reception.number)
        return each if frame.block.is_spread else of_one_user(each)

    return Packet(
        reception.number,
        {name: list(map(shown, passes)) for name, passes in reception.passes.items()},
        result.scored.crc_ok,
        float(result.scored.start_sample),
        float(quality.carrier_offset_hz),
        float(quality.clock_offset_ppm),
        float(quality.ebn0_db),
        *(reception.channel or (None, None, None)),
    )
