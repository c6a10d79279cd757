"""What is typed into the frame's dialog and the sweep's."""

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.link.waveform import Waveform
from testbed.profile.loading import layer_of
from testbed.views.describing.correlation import correlation_chart, preamble_of
from testbed.views.describing.fields import LayoutFields
from testbed.views.describing.suggestion import Excerpt
from testbed.views.sweep_axes import stepped
from tests.support.outside import noise
from tests.sync.test_described_frames import prepared

BPSK = layer_of({"frame.modulation": "bpsk"})


@pytest.mark.parametrize(
    "typed",
    [
        *("00011010", "0001 1010", "0b0001_1010", "[0, 0, 0, 1, 1, 0, 1, 0]", " '00011010' "),
        *("0x1A", "1a", "0X1 0XA", "+++--+-+", "+ + + − − + − +"),
        *("1 1 1 -1 -1 1 -1 1", "[1; 1; 1; −1; −1; 1; −1; 1]", "1 + 0j,1,1,-1,-1,+1.0,-1,1,"),
        "my preamble.txt",
    ],
)
def test_a_preamble_is_read_as_people_type_it(typed):
    np.savetxt("my preamble.txt", expected := [1, 1, 1, -1, -1, 1, -1, 1])
    assert preamble_of(BPSK, LayoutFields(typed))[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("typed", "said"),
    [("1, -1, x", "preamble"), ("barker-6", "Barker"), ("gone.npy", "gone.npy"), ("[{", "YAML")],
)
def test_a_preamble_that_cannot_be_read_says_why(typed, said):
    with pytest.raises(InputError, match=said):
        preamble_of(BPSK, LayoutFields(typed))


def test_a_layout_comes_back_as_its_fields_or_else_whole():
    fields = LayoutFields("0x1ACF", "bpsk", "1, -1", 7, 30, 12)
    assert LayoutFields.of(fields.parts()) == fields
    for parts in (
        [{"data": "5"}, {"bits": "0110"}],
        [{"known": "zadoff-chu", "length": "63"}, {"data": "9"}],
        [{"known": ["1", "1", "1"]}, {"data": "9"}],  # Typed plainly, they would be bits.
    ):
        assert LayoutFields.of(parts).parts() == parts


def test_the_correlation_peaks_where_another_program_put_its_frames():
    known = np.r_[np.random.default_rng(0).choice([-1, 1], 100), np.full(300, np.nan)] + 0j
    samples, settings, _, starts = prepared(known, carrier_per_symbol=-0.045)
    keys = {k.partition(".")[2]: v for k, v in settings.items() if k.startswith("waveform.")}
    waveform = Waveform(**keys)
    chart = correlation_chart(Excerpt(samples, 1000, False), waveform, known[:100])
    found = chart.series[-1].x * waveform.sample_rate_hz - 1000
    assert found == pytest.approx(starts, abs=waveform.samples_per_symbol / 2)


@pytest.mark.parametrize("symbols", [8, 13, 64, 300])
@pytest.mark.parametrize("points", [[-1, 1], [1, 1j, -1, -1j]])
def test_noise_matches_no_preamble(symbols, points):
    rng = np.random.default_rng(symbols)
    excerpt, preamble = Excerpt(noise(rng, 50_000), 0, False), rng.choice(points, symbols)
    assert correlation_chart(excerpt, Waveform(), preamble + 0j).caption.startswith("No match")


def test_a_range_steps_exactly_in_the_keys_own_unit():
    assert stepped("channel.ebn0_db", "0", "0.3 dB", "0.1") == "0, 0.1, 0.2, 0.3"
    assert stepped("channel.doppler_hz", "1 kHz", "0", "400") == "1000, 600, 200"
    for texts, said in (
        (("0", "1", "0"), "not 0"),
        (("0", "1e9", "1"), "10,000"),
        (("0", "1 s", "1"), "unit"),
    ):
        with pytest.raises(InputError, match=said):
            stepped("channel.ebn0_db", *texts)
