"""What every frame format must do, from its bits to the report."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.captures.capture import Chunk
from testbed.link.formats.stream import StreamFormat
from testbed.link.payload import SeededPayload
from testbed.link.transmitter import Transmitter
from testbed.profile.loading import build_profile, layer_of
from testbed.receivers.registry import make_receiver
from testbed.sync.events import Packet
from testbed.sync.scanner import Scanner
from testbed.sync.synchronisers import SYNCHRONISERS
from tests.support.outside import noise, qpsk
from tests.support.product import ROOT, counts, errors, replay_samples

KNOWN = np.r_[qpsk(np.random.default_rng(0), 100), np.full(400, np.nan)]
SHORT = {"frame.data_symbols": 400, "frame.training_symbols": 100, "receivers": "iterated-soft"}
EXAMPLES = {
    "packet": SHORT,
    "coded packet": SHORT | {"frame.code": "3/4", "frame.modulation": "8psk"},
    "one spread user": SHORT | {"users.count": 1, "users.spreading": 2},
    "users": SHORT | {"users.count": 4},
    "described": SHORT | {"frame.known_symbols": KNOWN.tolist()},
    "laid out": {
        "frame.layout": [{"known": "m-sequence-127"}, {"data": 400}],
        "frame.mapping": "natural",
        "frame.turn_per_symbol_deg": 45,
        "receivers": "iterated-soft",
    },
    "two constellations": {
        "frame.layout": [
            {"known": "m-sequence-127"},
            {"data": 96, "modulation": "bpsk"},
            {"data": 304},
        ],
        "receivers": "iterated-soft",
    },
}
FRAMES = 4


def profile_of(name):
    return build_profile(layer_of(EXAMPLES[name]))


class Link:
    """A few frames of one format, through an echo, a carrier offset and a little noise."""

    def __init__(self, name):
        self.profile, rng = profile_of(name), np.random.default_rng(1)
        self.frame = self.profile.frame_format()
        gains = np.ones((self.profile.users.user_count, 1, 1), np.complex64)
        sender = Transmitter(self.frame, self.profile.waveform, SeededPayload(0), lambda _: gains)
        self.bursts = [sender.burst(number) for number in range(FRAMES)]
        self.symbols = np.array([sender.block_symbols(number) for number in range(FRAMES)])
        clean = np.convolve(np.concatenate([b.samples for b in self.bursts]), [1, 0, 0.4j])
        clean = clean * np.exp(0.01j * np.arange(len(clean)))
        self.samples = (clean + noise(rng, len(clean), 3e-4)).astype(np.complex64)
        sent = {"shape": [FRAMES, -1], "values": self.symbols.ravel().tolist()}
        self.settings = EXAMPLES[name] | ({} if self.frame.has_header else {"capture.sent": sent})

    def packets(self, cuts=()):
        scanner, starts = Scanner(self.frame, self.profile.waveform, 915e6), [0, *sorted(cuts)]
        events = scanner.events(map(Chunk, np.split(self.samples, starts[1:]), starts))
        return [event for event in events if isinstance(event, Packet)]

    def middle_of(self, number):
        before = sum(len(burst.samples) for burst in self.bursts[:number])
        return before + len(self.bursts[number].samples) * 3 // 4


@pytest.fixture(params=EXAMPLES, scope="module")
def link(request):
    return Link(request.param)


def test_every_format_has_an_example():
    """A stream has no frames, and tests of its own."""
    kinds = {type(profile_of(name).frame_format()) for name in EXAMPLES}
    assert kinds == set(SYNCHRONISERS) - {StreamFormat}


@given(data=st.data(), number=st.integers(0, 2**32 - 1))
def test_a_payload_comes_back_from_its_symbols(link, data, number):
    frame, size = link.frame, link.frame.payload_bytes
    payload = data.draw(st.binary(min_size=size, max_size=size))
    symbols = frame.block.carrying(frame.bits(payload, number))
    assert np.array_equal(symbols[:, frame.block.is_known], frame.block.training)
    crc_holds = True if frame.has_header else None
    assert frame.payload(frame.block.bits_of(symbols), number) == (payload, crc_holds)


def test_a_frame_has_its_stated_length_and_unit_power(link):
    sent = link.bursts[0].samples[link.bursts[0].packet]
    assert len(sent) == 2 * link.frame.packet_symbols
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(0.25**2, rel=0.05)
    assert 0.2 <= round(link.frame.overhead_share, 6) < 1


def test_each_frame_is_found_in_its_place_and_received(link):
    packets, block = link.packets(), link.frame.block
    starts = np.cumsum([0, *(len(burst.samples) for burst in link.bursts[:-1])])
    found = [packet.measurements.start_sample for packet in packets]
    assert found == pytest.approx(starts + link.bursts[0].packet.start, abs=1)
    for packet, sent in zip(packets, link.symbols, strict=True):
        receiver = make_receiver("iterated-soft", block)
        passes = receiver.receive(packet.acquisition, 10).passes
        assert np.allclose(passes[-1].decisions, sent, atol=1e-6)


@settings(max_examples=5)
@given(data=st.data())
def test_results_do_not_depend_on_where_chunks_are_cut(link, data):
    cuts = data.draw(st.lists(st.integers(1, len(link.samples) - 1), min_size=1, max_size=20))
    for whole, cut in zip(link.packets(), link.packets(cuts), strict=True):
        assert np.array_equal(whole.observation.samples, cut.observation.samples)


def test_every_frame_is_scored_and_its_payload_written(link, tmp_path):
    report = replay_samples(link.samples, link.settings, payload_out="got")
    assert (report["packets"]["scored"], errors(report)[-1], report["warnings"]) == (FRAMES, 0, [])
    sent = b"".join(SeededPayload(0).read(n, link.frame.payload_bytes) for n in range(FRAMES))
    assert (tmp_path / "got").read_bytes() == sent


def test_errors_are_counted_against_what_was_sent(link):
    noisy = link.samples + noise(np.random.default_rng(2), len(link.samples), 0.05)
    report = replay_samples(noisy, link.settings, payload_out="got", force=True)
    sent = b"".join(SeededPayload(0).read(n, link.frame.payload_bytes) for n in range(FRAMES))
    wrong = np.unpackbits(np.fromfile("got", np.uint8) ^ np.frombuffer(sent, np.uint8)).sum()
    assert errors(report)[-1] == wrong > 0


@pytest.mark.parametrize("damage", ["not a number", "cut by the end"])
def test_a_frame_that_is_not_whole_costs_only_itself(link, damage):
    samples = link.samples.copy()
    if damage == "not a number":
        samples[link.middle_of(1)] = np.nan
    else:
        samples = samples[: link.middle_of(FRAMES - 1)]
    report = replay_samples(samples, link.settings)
    packets, is_cut = report["packets"], damage == "cut by the end"
    assert (packets["scored"], errors(report)[-1]) == (FRAMES - 1, 0)
    assert (packets["truncated"], packets["damaged"]) == (is_cut, not is_cut)


def test_noise_holds_no_frame(link):
    report = replay_samples(noise(np.random.default_rng(3), 60_000), link.settings)
    assert counts(report)[::2] == (0, 0)
    assert "noise alone" in report["warnings"][0]


def test_at_most_two_places_test_a_frames_class():
    test = re.compile(r"(isinstance|issubclass)\([^)]*Format|type\((self\.)?_?frame\)")
    sources = [*(ROOT / "testbed").rglob("*.py"), *(ROOT / "gui").rglob("*.py")]
    assert 1 <= sum(len(test.findall(path.read_text())) for path in sources) <= 2
