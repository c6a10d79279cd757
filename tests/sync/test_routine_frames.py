"""Batches change no result, and what an epoch's first frame shows hides nothing in later ones."""

import numpy as np
import pytest

import testbed
from testbed.batches import in_batches
from testbed.sync.disturbance import flaws, removal
from testbed.sync.plain_link import EPOCH_SAMPLES
from tests.jobs.test_sections import on_one_and_two_cores
from tests.support.damage import described_frames, own_packets
from tests.support.outside import noise
from tests.support.product import errors

FRAMES = 12
LINKS = {
    "packets": lambda count=FRAMES: own_packets(
        count, channel__ebn0_db=12, channel__iq_gain_db=0, channel__iq_phase_deg=0
    ),
    "described": lambda count=FRAMES: described_frames(frames=count, esn0_db=16, taps=(1, 0.4j)),
}


@pytest.fixture(params=LINKS)
def make(request):
    return LINKS[request.param]


def test_each_job_of_a_batch_takes_a_step_before_any_takes_its_next():
    taken = []

    def job(name, steps):
        for _ in range(steps):
            taken.append(name)
            yield
        return name

    jobs = job("a", 3), job("b", 1), job("c", 2)
    assert list(in_batches(jobs, 16_000)) == ["a", "b", "c"]
    assert "".join(taken) == "abaacc"


def test_results_do_not_depend_on_batches_or_chunks(make, monkeypatch):
    clean, results = make(), []
    for batch_symbols, chunk_samples in (1, 2**18), (10**6, 2**18), (10**6, 3001):
        monkeypatch.setattr("testbed.batches._BATCH_SYMBOLS", batch_symbols)
        monkeypatch.setattr("testbed.captures.recording.CHUNK_SAMPLES", chunk_samples)
        report = clean.replay(clean.samples, export="e.npz", force=True)
        results.append((report, np.load("e.npz")["soft"].tobytes()))
    assert results[0][0]["packets"]["scored"] == FRAMES
    assert results[0] == results[1] == results[2]


def test_a_worker_starts_where_its_first_epoch_does(monkeypatch):
    monkeypatch.setattr("testbed.jobs.sections.SECTION_SAMPLES", 1000)
    clean = LINKS["described"](220)
    assert len(clean.samples) > 2 * EPOCH_SAMPLES
    first = slice(EPOCH_SAMPLES, EPOCH_SAMPLES + 4000)  # So that none of this epoch is routine.
    clean.samples[first] = _tone(clean.samples[first], None)
    clean.samples.astype(np.complex64).tofile("x.cf32")
    assert on_one_and_two_cores("x.cf32", clean.settings)["packets"]["scored"] == 220


def test_a_plain_link_is_searched_once_an_epoch(make, monkeypatch):
    clean, fits = make(40), []
    monkeypatch.setattr(
        removal, "radio_flaws", lambda *given: fits.append(1) or flaws.radio_flaws(*given)
    )
    assert clean.replay(clean.samples)["signal"]["interferers"] == []
    assert 1 <= len(fits) <= 8


def _tone(heard, _spans):
    return heard + 0.3 * heard.std() * np.exp(0.4j * np.arange(len(heard)))


def _image(heard, _spans):
    return heard + 0.2 * heard.conj()


def _bursts(heard, spans):
    """They are too weak to stand out of the signal, and spare the known symbols."""
    is_on = np.zeros(len(heard))
    for start, stop in spans:
        is_on[(start + stop) // 2 :][:100] = 1
    return heard + is_on * noise(np.random.default_rng(0), len(heard), 2 * heard.var())


@pytest.mark.parametrize(
    ("change", "keys"),
    [(_tone, ["interferers"]), (_image, ["rx_image_db", "either_image_db"]), (_bursts, ["bursts"])],
)
def test_what_sets_in_during_an_epoch_is_found(make, change, keys):
    clean = make()
    later = slice(clean.spans[1][0] - 20, None)
    clean.samples[later] = change(clean.samples, clean.spans)[later]
    signal = clean.replay(clean.samples)["signal"]
    assert any(signal[key] for key in keys)
    assert change is not _bursts or signal["bursts"]["time_share"] > 50 / np.ptp(clean.spans[0])


def test_so_is_an_echo_beyond_the_window():
    clean = LINKS["described"]()
    start = clean.spans[4][0] - 20
    clean.samples[start + 64 :] += 0.5 * clean.samples[start:-64]
    assert errors(clean.replay(clean.samples))[-1] < 5


def test_routine_frames_make_as_few_errors_as_those_that_are_searched(monkeypatch):
    clean = described_frames(frames=200, esn0_db=9, taps=(1, 0.4j))
    routine = errors(clean.replay(clean.samples))[-1]
    monkeypatch.setattr("testbed.sync.scanner.EPOCH_SAMPLES", 1)
    searched = errors(clean.replay(clean.samples))[-1]
    assert searched > 300
    assert routine < searched + 2 * searched**0.5


def test_the_clocks_of_routine_packets_scatter_as_much_as_their_mean_errs():
    """Where a code works, decisions side with the clock that they were made on."""
    link = {"channel.ebn0_db": 4, "frame.code": "1/2", "receivers": "mmse-le"}
    signals = [testbed.run(packets=16, settings=link | {"seed": n}).signal for n in range(8)]
    assert (
        np.mean([((s.clock_offset_ppm - 20) / s.clock_uncertainty_ppm) ** 2 for s in signals]) < 4
    )
