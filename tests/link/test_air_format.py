import hashlib
import itertools
import zlib

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.coding import convolutional
from testbed.coding.checksum import with_crc
from testbed.coding.sequences import maximal_sequence
from testbed.link.constellation import CONSTELLATIONS, constellation
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.header import (
    FileStream,
    Header,
    SeededStream,
    decode_header,
    decode_slipping_header,
    header_symbols,
)
from testbed.link.payload import SeededPayload
from testbed.link.transmitter import Transmitter
from testbed.link.waveform import Waveform
from tests.support.outside import noise

streams = st.one_of(
    st.builds(SeededStream, st.integers(0, 2**64 - 1)),
    st.builds(FileStream, st.integers(0, 2**32), st.integers(0, 2**31 - 1)),
)
headers = st.builds(Header, st.integers(0, 65535), st.integers(0, 2**32 - 1), streams)


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_constellation_is_gray_with_unit_energy(name):
    points, labels = constellation(name).points, constellation(name).labels
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    for one, other in np.argwhere(distances < distances.min() + 1e-4):
        assert np.sum(labels[one] != labels[other]) == 1
    assert np.array_equal(constellation(name).modulate(labels.ravel()), points)


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_slicer_equals_brute_force(name):
    chosen = constellation(name)
    soft = noise(np.random.default_rng(0), 2000)
    nearest = np.argmin(np.abs(soft[:, None] - chosen.points), axis=1)
    assert np.array_equal(chosen.slice(soft), chosen.points[nearest])
    assert np.array_equal(chosen.demodulate(soft), chosen.labels[nearest].ravel())


@pytest.mark.parametrize("degree", range(8, 13))
def test_preamble_sequences_have_flat_spectra(degree):
    spectrum = np.abs(np.fft.fft(maximal_sequence(degree).astype(complex))) ** 2
    assert spectrum[1:] == pytest.approx(2**degree)


def test_code_agrees_with_komm():
    # komm lists a generator's taps from the other end.
    code = komm.TerminatedConvolutionalCode(
        komm.ConvolutionalCode([[0o117, 0o155]]), num_blocks=50, mode="zero-termination"
    )
    bits = np.random.default_rng(1).integers(0, 2, 50).astype(np.uint8)
    assert np.array_equal(convolutional.encode(bits), code.encode(bits))


def test_viterbi_equals_brute_force():
    rng = np.random.default_rng(2)
    messages = np.array(list(itertools.product([0, 1], repeat=8)), np.uint8)
    signs = 1.0 - 2 * np.array([convolutional.encode(message) for message in messages])
    for _ in range(50):
        llr = rng.normal(size=signs.shape[1])
        assert np.array_equal(convolutional.decode(llr), messages[np.argmax(signs @ llr)])


@given(headers)
def test_header_survives_its_code(header):
    assert decode_header(header_symbols(header, 510)) == header


@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_a_header_survives_a_slip_of_any_quarter_turns(quarters):
    header = Header(7, 3, SeededStream(5))
    slipped = header_symbols(header, 510) * np.where(np.arange(510) < 120, 1, 1j**quarters)
    assert decode_header(slipped) is None
    assert decode_slipping_header(slipped) == header


@given(headers, st.integers(0, 151))
def test_altered_header_is_rejected(header, bit):
    data = bytearray(header.pack())
    data[bit // 8] ^= 1 << bit % 8
    assert Header.unpack(bytes(data)) is None
    assert Header.unpack(header.pack()[: bit // 8]) is None


@given(st.binary(min_size=15, max_size=15))
def test_any_checked_bytes_parse_or_are_rejected(data):
    header = Header.unpack(with_crc(data))
    assert header is None or header.pack() == with_crc(data)


@given(st.sampled_from(list(CONSTELLATIONS)), st.integers(48, 300), st.integers(0, 40), st.data())
def test_payload_survives_any_frame(modulation, data_symbols, training_symbols, data):
    settings = FrameSettings(
        modulation=modulation, data_symbols=data_symbols, training_symbols=training_symbols
    )
    frame, size = PacketFormat(settings), settings.payload_bytes
    payload = data.draw(st.binary(min_size=size, max_size=size))
    symbols = frame.block.carrying(frame.bits(payload, 7))
    assert frame.block.is_known.sum() == training_symbols
    assert frame.payload(frame.block.bits_of(symbols), 7) == (payload, True)
    symbols[0, frame.block.data_positions[0]] *= -1
    assert not frame.payload(frame.block.bits_of(symbols), 7)[1]


def test_block_follows_the_documented_format():
    """Rebuilt from docs/packet.md with the standard library."""

    def shake(label, count):
        return hashlib.shake_128(b"iterdec/" + label.encode()).digest(count)

    def as_qpsk(data):
        q, i = 1 - 2.0 * np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, 2).T
        return (i + 1j * q) / np.sqrt(2)

    payload = shake("payload/5/3", 956)
    checked = payload + zlib.crc32(payload).to_bytes(4, "big")
    block = np.empty(4096, complex)
    block[::16] = as_qpsk(shake("training", 64))
    whitened = bytes(a ^ b for a, b in zip(checked, shake("whitening/3", 960), strict=True))
    block[np.arange(4096) % 16 != 0] = as_qpsk(whitened)
    order = np.argsort(np.frombuffer(shake("bins", 8 * 4096), ">u8"))
    expected = np.fft.ifft(np.fft.fft(block)[order])
    sent = Transmitter(PacketFormat(FrameSettings()), Waveform(), SeededPayload(5)).symbols(3)
    assert np.allclose(sent[-4096:], expected, atol=1e-5)
    assert np.allclose(sent[-4140:-4096], expected[-44:], atol=1e-5)


def test_lead_is_pinned():
    """Old recordings and other hosts depend on every one of these symbols."""
    frame = PacketFormat(FrameSettings())
    lead = frame.lead(Header(frame.tag, 3, SeededStream(5)))
    signs = np.sign(np.round(lead.view(np.float32), 3)).astype(np.int8)
    assert hashlib.sha256(signs.tobytes()).hexdigest()[:16] == "66f45bf7e9c2000b"


def test_all_parts_have_equal_power_even_for_a_file_of_zeros():
    frame = PacketFormat(FrameSettings(frequency_interleaving=False))
    (block,) = frame.block.carrying(frame.bits(bytes(956), 0))
    assert abs(block.mean()) < 4 / np.sqrt(len(block))
    sent = Transmitter(PacketFormat(FrameSettings()), Waveform(), SeededPayload(0)).symbols(0)
    for span in (frame.preamble_span, frame.header_span, frame.block_span):
        assert np.mean(np.abs(sent[span]) ** 2) == pytest.approx(1, abs=1e-4)
