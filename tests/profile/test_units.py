"""Values as people type them: with units, and with the habits of other languages."""

import math

import numpy as np
import pytest

import testbed
from testbed.profile.loading import build_profile, layer_of_assignments
from testbed.settings.section import Number, Section
from testbed.sweeps.grid import Grid
from testbed.views.source import Source


def value_of(key, text, *others):
    section, name = key.split(".")
    profile = build_profile(layer_of_assignments([*others, f"{key}={text}"]))
    return getattr(getattr(profile, section), name)


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("radio.carrier_hz", "915 MHz", 915e6),
        ("radio.carrier_hz", "433.92mhz", 433_920_000),
        ("radio.carrier_hz", "2.4G", 2.4e9),
        ("radio.carrier_hz", "2.4e3\u00a0MHz", 2.4e9),
        ("radio.bandwidth_hz", "1_500 kHz", 1.5e6),
        ("waveform.sample_rate_hz", "4 MS/s", 4e6),
        ("waveform.sample_rate_hz", "2.048 Msps", 2_048_000),
        ("waveform.symbol_rate_hz", "250 ksym/s", 250e3),
        ("waveform.symbol_rate_hz", "9600 baud", 9600),
        ("waveform.center_offset_hz", "−12.5 kHz", -12_500),
        ("capture.start_s", "10 ms", 0.01),
        ("channel.delay_spread_ns", "1.5 µs", 1500),
        ("channel.ebn0_db", "12 dB", 12),
        ("channel.decay_db_per_tap", "3dB", 3),
        ("channel.level_dbfs", "-20 dBFS", -20),
        ("channel.phase_deg", "45°", 45),
        ("channel.phase_deg", "1 rad", math.degrees(1)),
        ("channel.speed_kmh", "10 m/s", 36),
        ("channel.oscillator_ppm", "500 ppb", 0.5),
        ("radio.rx_gain_db", "30 dB", 30),
        ("radio.rx_gain_db", "auto", "auto"),
        ("radio.serial", "695e0514", "695e0514"),
        ("radio.serial", "104473k", "104473k"),
    ],
)
def test_a_value_is_converted_to_its_keys_unit(key, text, number):
    assert value_of(key, text) == number


@pytest.mark.parametrize("text", ["[0 dB, -3 dB]", "0 dB, -3 dB", "[0, -3 dB]"])
def test_each_of_a_list_may_have_a_unit(text):
    assert value_of("users.powers_db", text, "users.count=2") == (0, -3)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("radio.carrier_hz", "915 ms", "'ms' is not a unit of this key; write it in Hz, kHz"),
        ("radio.carrier_hz", "2 MS/s", "not a unit"),
        ("radio.carrier_hz", "915 mHz", "milli or mega"),
        ("radio.carrier_hz", "2,4 GHz", "decimals with a point"),
        ("radio.carrier_hz", "1e999 GHz", "finite"),
        ("waveform.sample_rate_hz", "2 Msym/s", "not a unit"),
        ("radio.tx_gain_db", "-10 dBm", "write it in dB"),
        ("waveform.rolloff", "0.3 Hz", "valid number"),
        ("channel.taps", "[1, 0,5, 0,3]", "0,5 may be one number or two"),
        ("channel.taps", "[1, -0,25j]", "-0,25j may be one number or two"),
        ("channel.taps", "[1, 0,1]", "decimals with a point"),
        ("channel.taps", "[1 -0.5j]", "commas between gains"),
        ("channel.taps", "[1 0 1]", "commas between gains"),
        ("channel.taps", "[1 0,5]", "commas between gains"),
        ("users.powers_db", "[0, -1,5]", "decimals with a point"),
    ],
)
def test_a_wrong_unit_or_a_doubtful_list_is_refused(key, text, cause):
    with pytest.raises(testbed.InputError, match=f"{key} is .*{cause}"):
        value_of(key, text)


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        ("[1+1j, -1-1j]", [1 + 1j, -1 - 1j]),
        ("[1,-1,1]", [1, -1, 1]),
        ("[1,0,0,1]", [1, 0, 0, 1]),
        ("[1,1, -1,1, 1]", [1, 1, -1, 1, 1]),
        ("[1,0.5, 0.3]", [1, 0.5, 0.3]),
        ("[3,2,1, 2,3]", [3, 2, 1, 2, 3]),
        ("[1 + 0.5j, 2]", [1 + 0.5j, 2]),
        ("[1 - 0.5 i]", [1 - 0.5j]),
        ("[[1,0], [0,5]]", [1, 5j]),
    ],
)
def test_lists_that_leave_no_doubt_are_read(text, gains):
    assert [complex(*pair) for pair in value_of("channel.taps", text)] == gains


def test_a_new_key_takes_units_by_its_name():
    class New(Section):
        guard_us: Number = 0

    assert New(guard_us="2 ms").guard_us == 2000


def test_a_sweeps_axis_takes_units_but_not_one_for_all():
    def axes(values):
        return Grid.of(layer_of_assignments([f"sweep.over={{channel.doppler_hz: {values}}}"])).axes

    assert axes("[0, 50 Hz, 1 kHz]") == {"channel.doppler_hz": [0, 50, 1000]}
    with pytest.raises(testbed.InputError, match="gives 1 no unit"):
        axes("[1, 2, 4 kHz]")


def test_the_form_and_info_take_units():
    assert Source(changes={"radio.carrier_hz": "868 MHz"}).profile().radio.carrier_hz == 868e6
    np.ones(100, np.complex64).tofile("x.cf32")
    facts = testbed.info("x.cf32", settings={"waveform.sample_rate_hz": "2 MS/s"})
    assert facts["sample_rate_hz"] == 2e6
