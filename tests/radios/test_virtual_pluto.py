"""The virtual Pluto as pyadi-iio sees it."""

import errno
import socket
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from testbed.radios.pluto import library
from testbed.radios.virtual.description import ADC, Build, context_xml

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
                (place, child.tag, *map(child.get, ("name", "filename", "format")))
                for child in parent
                if child.tag != "channel"
            }
    return found


def test_every_attribute_is_one_that_a_real_unit_has(field):
    """The product can use no other, since it runs against the virtual unit."""
    ours = attributes(context_xml("0", Build()))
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


def test_the_queued_buffers_are_stale_after_a_change(sdr):
    """There are four, and the reader holds one."""
    sdr.tx(TONE)
    before = level(sdr)
    time.sleep(0.05)
    sdr.tx_hardwaregain_chan0 = -89.75
    assert [level(sdr, fresh=False) > before / 2 for _ in range(4)] == [True] * 3 + [False]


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
    sdr.tx(TONE)
    with pytest.raises(OSError, match="busy"):
        library.connect(server.uri).tx(TONE)


def test_a_buffer_that_is_not_cyclic_is_shared_but_its_count_is_locked(sdr, server):
    sdr.rx()
    other = library.connect(server.uri)
    assert len(other.rx()) == 1024
    other._rxadc.set_kernel_buffers_count(2)
    assert server.unit.kernel_buffers[ADC] == 4
    other.rx_destroy_buffer()


@pytest.mark.parametrize(("buffers", "is_flagged"), [(1, True), (64, False)])
def test_a_sample_that_finds_no_buffer_is_flagged(sdr, buffers, is_flagged):
    sdr._rxadc.set_kernel_buffers_count(buffers)
    sdr.rx_buffer_size = 2**17
    sdr.rx()
    sdr._rxadc.reg_write(0x80000088, 4)
    sdr.rx()
    assert bool(sdr._rxadc.reg_read(0x80000088) & 4) == is_flagged


def test_tuning_calibrates_on_the_air_unless_that_is_switched_off(sdr, server):
    entries = server.unit.radiated.entries
    tones = [each.carrier_hz for each in entries if each.source == "calibration tone"]
    assert (tones[0], tones[-1]) == (2.45e9, 915e6)
    sdr._set_iio_attr("altvoltage1", "powerdown", True, 1)
    entries.clear()
    sdr.rx_rf_bandwidth = 1_000_000
    assert [each.source for each in entries] == ["calibration tone"]
    sdr._set_iio_dev_attr_str("calib_mode", "manual_tx_quad")
    sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.tx_lo = 3_000_000, 2_000_000, 433_000_000
    assert len(entries) == 1


def test_the_radio_waits_half_of_the_contexts_timeout(sdr):
    sdr.ctx.set_timeout(1600)
    sdr.rx_buffer_size = 2_000_000
    with pytest.raises(TimeoutError):
        sdr.rx()


def test_the_carrier_leaks_as_the_data_sheet_says(sdr):
    sdr.rx_lo, sdr.tx_hardwaregain_chan0, sdr.rx_hardwaregain_chan0 = 915_250_000, -40, 50
    sdr.tx(TONE / 2)  # As loud as packets are.
    sdr.rx_buffer_size = 2**15
    spectrum = np.abs(np.fft.fft(sdr.rx() * np.hanning(2**15)))
    assert 20 * np.log10(spectrum[-4096] / spectrum[-2048]) == pytest.approx(-32, abs=0.5)


@pytest.mark.parametrize(
    "line", [b"HELLO", b"READBUF iio:device3 8", b"OPEN iio:device3 x 3", b"\xff\xfe"]
)
def test_nonsense_gets_an_error_and_the_server_goes_on(server, line):
    assert server.server_address[0] == "127.0.0.1"
    with socket.create_connection(server.server_address) as client, client.makefile("rb") as reply:
        client.sendall(line + b"\r\nTIMEOUT 5\r\n")
        assert (reply.readline(), reply.readline()) == (b"-22\n", b"0\n")


def test_handing_a_buffer_back_clears_the_flag(sdr):
    sdr.rx_buffer_size = 2**19
    sdr._rxadc.set_kernel_buffers_count(2)
    sdr.rx()
    time.sleep(0.4)
    assert sdr._rxadc.reg_read(0x80000088) & 4
    sdr._rxbuf.refill()
    assert not sdr._rxadc.reg_read(0x80000088) & 4


@pytest.mark.parametrize(("rate_hz", "most"), [(2_000_000, "30720000]"), (25_000_000, "61440000]")])
def test_the_greatest_rate_depends_on_the_fir(sdr, rate_hz, most):
    sdr.sample_rate = rate_hz
    assert sdr._get_iio_attr_str("voltage0", "sampling_frequency_available", False).endswith(most)
