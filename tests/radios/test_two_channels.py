"""A Pluto that is set up for two channels each way."""

import numpy as np
import pytest
import sigmf

import testbed
from testbed.channels.paths import draw_paths
from testbed.channels.settings import ChannelSettings
from testbed.link.payload import SeededPayload
from testbed.link.waveform import Waveform
from testbed.pipeline.acquire import bursts, make_radio
from testbed.radios.virtual.description import TX_LO, receive_path, tones_of, transmit_path
from testbed.stopping import StopFlag
from tests.support.pluto import SLOW, iio_attr, on, profile_on, sending, transmitter_state
from tests.support.product import counts, errors, rows, run

pytestmark = pytest.mark.usefixtures("libiio")

TWO = {"radio.rx_channels": 2}
TONE = 2**13 * np.exp(2j * np.pi * np.arange(4096) / 16)


def captured(uri, settings=None):
    profile, stop = profile_on(uri, TWO | (settings or {})), StopFlag()
    with make_radio(profile, stop) as radio:
        radio.transmit(bursts(profile, SeededPayload(0), range(2), stop))
        samples = np.concatenate([chunk.samples for chunk in radio.receive()])
        return samples, [radio.devices["rx"][key] for key in ("gain_db", "second_gain_db")]


def levels_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2, axis=0))


def test_pyadi_iio_hears_each_channel_through_its_own_paths_and_gain(serve):
    import adi

    (server,) = serve({"channel.antennas": 2, "channel.taps": 3, "channel.linewidth_hz": 0})
    sdr = adi.ad9361(server.uri)
    sdr.sample_rate, sdr.tx_lo, sdr.rx_lo = 2_000_000, 915_000_000, 915_000_000
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.rx_hardwaregain_chan1 = 40, 34
    sdr.tx_hardwaregain_chan0, sdr.tx_cyclic_buffer, sdr.rx_buffer_size = -30, True, 4096
    sdr.tx([TONE, 0 * TONE])
    first, second = np.fft.fft(sdr.rx())[:, 256]
    sdr.rx_destroy_buffer()
    sdr.rx_enabled_channels = [1]
    alone = np.fft.fft(sdr.rx())[256]
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()
    taps = (draw_paths(ChannelSettings(taps=3), Waveform(), 0, 0, antenna=n) for n in range(2))
    gains = [np.fft.fft(each.gains(), 8)[1] for each in taps]
    assert second / first == pytest.approx(gains[1] / gains[0] * 10 ** (-6 / 20), 0.01)
    assert abs(alone) == pytest.approx(abs(second), 0.01)


def test_the_driver_keeps_the_channels_in_order_and_in_step(serve):
    (server,) = serve({"channel.antennas": 2, "channel.noise_spread_db": 20})
    samples, gains_db = captured(server.uri, {"radio.rx_gain_db": 37})
    assert gains_db == [37, 37]
    assert levels_db(samples) == pytest.approx([-25, -25], abs=0.5)
    # Both hear the same signal, so each one's noise is what the other does not explain.
    common = np.vdot(*samples.T).real / len(samples)
    assert 10 * np.log10(samples[:, 1].var() / common - 1) == pytest.approx(-15, abs=1)
    assert samples[:, 0].var() / common - 1 < 0.003


@pytest.mark.parametrize(
    ("key", "aim_dbfs"),
    [({"radio.rx_gain_db": "auto"}, -16), ({"radio.rx_gain_mode": "hybrid"}, -14)],
)
def test_automatic_gain_serves_both_and_their_modes_are_put_back(serve, key, aim_dbfs):
    (server,) = serve(channels=2)
    samples, gains_db = captured(server.uri, {"radio.tx_gain_db": -45} | key)
    assert levels_db(samples) == pytest.approx([aim_dbfs] * 2, abs=2)
    # At a gain of 0 dB, this signal would lie at −77 dBFS.
    assert gains_db == pytest.approx([77 + aim_dbfs] * 2, abs=2)
    modes = [server.unit.read(receive_path(n), "gain_control_mode") for n in range(2)]
    assert modes == ["slow_attack"] * 2


def test_a_stream_of_two_channels_has_its_length_and_no_gap(serve):
    (server,) = serve({"channel.antennas": 2, "channel.tone_db": 0, "channel.tone_hz": 1e4})
    with make_radio(profile_on(server.uri, SLOW | TWO), StopFlag(), sends=False) as radio:
        chunks = list(radio.listen(1000, 0.25))
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert (samples.shape, len(chunks)) == ((150_000, 2), 3)
    turns = samples[1:] / samples[:-1]
    assert np.allclose(turns, np.exp(2j * np.pi / 60), atol=0.15)
    assert np.angle(turns).mean() == pytest.approx(2 * np.pi / 60, 1e-3)
    assert not server.unit.radiated.entries


def test_two_channels_are_combined_and_the_recording_replays_to_the_same_counts(serve):
    (server,) = serve({"channel.antennas": 2, "channel.taps": 8, "channel.ebn0_db": 4})
    live = run(6, on(server.uri, TWO), record="take")
    assert counts(live) == (6, 0, 0)
    assert testbed.replay("take").as_dict() == live
    recording = sigmf.fromfile("take")
    recording.validate()
    assert recording.read_samples().shape[1] == 2
    # The bound is 1.25e-2 for one antenna at 4 dB, and 7.6e-4 for two.
    assert 3e-4 < rows(live)[-1]["ber"] < 2.5e-3
    for channel in range(2):
        alone = testbed.replay("take", settings={"capture.channel": channel}).as_dict()
        assert errors(alone)[-1] > 5 * errors(live)[-1]


def test_rx_on_two_channels_scores_another_units_packets_and_replays(serve):
    first, second = serve({"channel.antennas": 2}, pair=True)
    with sending(first.uri, SLOW):
        live = testbed.rx(on(second.uri, SLOW | TWO), packets=8, record="take").as_dict()
    replayed = testbed.replay("take").as_dict()
    assert (*counts(live)[:2], errors(live)[-1]) == (8, 0, 0)
    assert (counts(replayed), errors(replayed)) == (counts(live), errors(live))
    assert sigmf.fromfile("take").read_samples().shape[1] == 2


@pytest.mark.parametrize("ending", ["end", "refusal", "stall", "interrupt"])
def test_every_way_out_mutes_both_transmitters(serve, monkeypatch, ending):
    def interrupt(*_):
        raise KeyboardInterrupt

    (server,) = serve(channels=2)
    server.unit.write(tones_of(1)[0], "scale", "0.5")
    server.unit.radiated.entries.clear()
    if ending == "stall":
        monkeypatch.setattr("testbed.radios.pluto.unit.TIMEOUT_S", 1.0)
        server.unit.inject("stall")
    if ending == "interrupt":
        monkeypatch.setattr("testbed.radios.pluto.buffers.next_buffer", interrupt)
    if ending == "end":
        captured(server.uri)
    else:
        with pytest.raises((testbed.TestbedError, KeyboardInterrupt)):
            captured(server.uri, {"radio.rx_gain_db": 99} if ending == "refusal" else {})
    assert [iio_attr(server.uri, f"voltage{n}", "hardwaregain") for n in range(2)] == [-89.75] * 2
    assert server.unit.read(TX_LO, "powerdown") == "1"
    second = {(e.source, e.gain_db) for e in server.unit.radiated.entries if e.transmitter == 2}
    assert second <= {("carrier leak", -89.75), ("calibration tone", -89.75)}


def test_a_sender_stops_when_another_program_raises_the_second_transmitter(serve):
    (server,) = serve(channels=2)
    with sending(server.uri, SLOW) as sender:
        server.unit.write(transmit_path(1), "hardwaregain", "-10")
        sender.join(10)
    assert "changed the second transmit gain" in str(sender.failure)
    assert iio_attr(server.uri, "voltage1", "hardwaregain") == -89.75


@pytest.mark.parametrize("job", [testbed.run, testbed.rx])
def test_a_pluto_with_one_channel_refuses_two_untouched(server, job):
    before = transmitter_state(server.uri)
    with pytest.raises(testbed.InputError, match=r"has one receive channel.*2r2t"):
        job(settings=on(server.uri, TWO), packets=1)
    assert (transmitter_state(server.uri), list(server.unit.radiated.entries)) == (before, [])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"waveform.sample_rate_hz": 40e6}, "to 30,720,000"),
        ({"waveform.sample_rate_hz": 30e6, "frame.data_symbols": 40_000}, "allows 1,048,576"),
        ({"radio.digital_loopback": True}, "feeds one channel"),
    ],
)
def test_what_two_channels_cannot_do_is_refused(serve, settings, said):
    (server,) = serve(channels=2)
    with pytest.raises(testbed.InputError, match=said):
        run(1, on(server.uri, TWO | settings))
    assert not server.unit.radiated.entries


def test_a_virtual_pluto_has_at_most_two_antennas(serve):
    with pytest.raises(testbed.InputError, match="has 2 at most"):
        serve({"channel.antennas": 3})
