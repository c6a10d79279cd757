"""How much memory a profile's frame takes, as measured on frames of many sizes."""

from testbed.memory import check_memory
from testbed.profile.model import Profile
from testbed.receivers.search import is_searchable
from testbed.sync.tuner import Tuner

BYTES_A_SAMPLE = 150  # Shaping, the emulated channel, and the samples that wait to be searched.
_BYTES_A_SYMBOL = 600  # The search, the alignment and the receiver.
_BYTES_A_SOUGHT_SYMBOL = 1500  # A described frame is sought in stretches of five frames.
_BYTES_A_SEARCHED_SYMBOL, _BYTES_A_POINT = 320, 24  # The beam, and the chances that it gives.
_BYTES_A_PASS = 16  # For each symbol: its decision and its soft value.
_BYTES_A_CODED_BIT = 450  # The most: BCJR's 64 states at rate 3/4.
_HARMLESS_BYTES = 2**27  # Less than Python and its libraries take, so not worth asking about.


def packet_bytes(profile: Profile, antennas: int | None = None) -> float:
    """What one process needs for the packet in hand. A capture gives its own `antennas`."""
    sends = antennas is None
    frame, passes = profile.frame_format(), profile.passes * len(profile.receivers)
    samples = _packet_samples(profile)
    if not sends:  # The tuner narrows the band first.
        samples = min(
            samples, frame.packet_symbols * Tuner(profile.waveform).waveform.samples_per_symbol
        )
    needed_bytes = BYTES_A_SAMPLE * samples
    needed_bytes += _BYTES_A_SYMBOL * frame.packet_symbols * profile.radio.traits.has_waveform
    needed_bytes += _BYTES_A_SOUGHT_SYMBOL * frame.packet_symbols * (not frame.has_header)
    needed_bytes *= antennas or profile.channel.antennas
    needed_bytes += _BYTES_A_PASS * frame.block.known.size * passes
    by_search = _BYTES_A_SEARCHED_SYMBOL + _BYTES_A_POINT * len(frame.block.constellation.points)
    needed_bytes += by_search * len(frame.block) * is_searchable(frame.block)
    coded_bits = profile.frame.sent_bits * (frame.block.code is not None)
    return needed_bytes + _BYTES_A_CODED_BIT * coded_bits


def _packet_samples(profile: Profile) -> float:
    per_symbol = profile.waveform.samples_per_symbol if profile.radio.traits.has_waveform else 1
    return profile.frame_format().packet_symbols * per_symbol


def check_size(profile: Profile, processes: int = 1, antennas: int | None = None) -> None:
    if (needed_bytes := packet_bytes(profile, antennas)) > _HARMLESS_BYTES:
        samples = _packet_samples(profile)
        what = f"a packet of {samples:,.0f} samples" + f" in {processes} workers" * (processes > 1)
        remedy = "lower frame.data_symbols, waveform.sample_rate_hz or passes"
        check_memory(processes * needed_bytes, what, remedy + ", or --workers" * (processes > 1))
