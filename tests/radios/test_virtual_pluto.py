"""The virtual Pluto as pyadi-iio sees it."""

import errno
import socket
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from testbed.radios.pluto import library
from testbed.radios.virtual.description import context_xml

pytestmark = pytest.mark.usefixtures("libiio")

TONE = 2**14 * np.exp(2j * np.pi * np.arange(4096) / 16)


@pytest.fixture
def sdr(server):
    sdr = library.connect(server.uri)
    sdr.sample_rate = 2_000_000
    sdr.tx_lo = sdr.rx_lo = 915_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 40, -30
    sdr.rx_buffer_size, sdr.tx_cyclic_buffer = 4096, True
    yield sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def level(sdr, fresh=True):
    if fresh:
        sdr.rx_destroy_buffer()
    return np.sqrt(np.mean(np.abs(sdr.rx()) ** 2))


def attributes(xml):
    found = set()
    for device in ElementTree.fromstring(xml).iter("device"):
        for parent in (device, *device.iter("channel")):
            place = (device.get("id"), device.get("name"), *sorted(parent.attrib.items()))
            found |= {
                (place, child.tag, child.get("name"), child.get("format"))
                for child in parent
                if child.tag != "channel"
            }
    return found


def test_every_attribute_is_one_that_a_real_unit_has(field):
    """The product can use no other, since it runs against the virtual unit."""
    ours = attributes(context_xml("0"))
    assert len(ours) > 50
    assert ours - attributes((field / "pluto-context.xml").read_text()) == set()


def test_gains_matter_and_samples_have_12_bits(sdr):
    sdr.tx(TONE)
    before = level(sdr)
    sdr.tx_hardwaregain_chan0 = -36
    assert level(sdr) == pytest.approx(before / 2, 0.02)
    sdr.rx_hardwaregain_chan0 = 73
    sdr.rx_destroy_buffer()
    samples = sdr.rx().real
    assert (samples.min(), samples.max()) == (-2048, 2047)


def test_four_buffers_are_stale_after_a_change(sdr):
    sdr.tx(TONE)
    before = level(sdr)
    time.sleep(0.05)
    sdr.tx_hardwaregain_chan0 = -89.75
    assert [level(sdr, fresh=False) > before / 2 for _ in range(5)] == [True] * 4 + [False]


def test_a_cyclic_buffer_outlives_close_and_ends_when_destroyed(sdr, server):
    sender = library.connect(server.uri)
    sender.tx_cyclic_buffer = True
    sender.tx(TONE)
    sender.close()
    assert level(sdr) > 300
    sender.tx_destroy_buffer()
    assert level(sdr) < 10


def test_a_dds_tone_is_heard_until_the_oscillator_is_off(sdr):
    sdr.dds_single_tone(125_000, 0.5)
    assert np.argmax(np.abs(np.fft.fft(sdr.rx()))) == 256
    sdr._set_iio_attr("altvoltage1", "powerdown", True, 1)
    assert level(sdr) < 10


def test_errors_are_the_drivers(sdr, server):
    with pytest.raises(OSError, match="Invalid") as raised:
        sdr.rx_lo = 100_000_000
    assert raised.value.errno == errno.EINVAL
    sdr.rx()
    with pytest.raises(OSError, match="busy"):
        library.connect(server.uri).rx()


@pytest.mark.parametrize(
    "line", [b"HELLO", b"READBUF iio:device3 8", b"OPEN iio:device3 x 3", b"\xff\xfe"]
)
def test_nonsense_gets_an_error_and_the_server_goes_on(server, line):
    assert server.server_address[0] == "127.0.0.1"
    with socket.create_connection(server.server_address) as client, client.makefile("rb") as reply:
        client.sendall(line + b"\r\nTIMEOUT 5\r\n")
        assert (reply.readline(), reply.readline()) == (b"-22\n", b"0\n")
