"""The first links of the trial in `benchmarks.laws`, and proof that each law can be broken."""

import copy

import pytest

import testbed
from tests.laws import laws
from tests.laws.hearing import Count, Hearing
from tests.laws.links import PACKETS, Link, draw_any_link, draw_link

# What is still broken on these seeds. A breach that is mended must be struck off.
KNOWN = {
    2026: {"more signal"},  # A reading that takes a wide band for data wins a frame.
    2066: {"more pilots"},  # One frame locks poorly beside a wide band.
    100680: {"more pilots"},  # Two of its packets hold a run of wrong hard decisions.
}
CLEAN = {"model": "flat", "ebn0_db": 4, "antennas": 1, "oscillator_ppm": 10, "iq_gain_db": 0}
CLEAN = {f"channel.{key}": value for key, value in (CLEAN | {"iq_phase_deg": 0}).items()}
PLAIN = {"frame.modulation": "qpsk", "frame.frequency_interleaving": False}
LINK = Link(0, "plain", 1, (), PLAIN | {"frame.training_symbols": 128}, CLEAN)
# Links on which one thing is easily taken for another.
TRAPS = {
    "a tracked gain for fading": 2233,
    "a false alarm for a cut packet": 2312,
    "a tone for data": 100222,
    "the capture's end for a burst": 4377,
    "pilots that repeat for a slip": 101040,
    "a narrow channel's last symbols for silence": 200556,
    "an image for many users' fading": 100523,
    "a leak's mark on the taps for an interferer": 3089,
    "a signal that fades in for an interferer": 101314,
    "slow fading for a clock": 100680,
    "a few users for noise": 100202,
    "a decoder's word on mlsd for the truth": 100973,
    "an amplifier's regrowth at four antennas for an interferer": 2095,
    "an image for compression": 500736,
    "a burst for a lost preamble": 5122,
    "a clock's slide for Doppler": 5014,
    "the same for many users' fading": 5068,
    "a burst that was turned down for no noise": 5012,
    "a dense constellation in fading for QPSK": 100203,
}


@pytest.mark.parametrize("seed", range(2000, 2096))
@pytest.mark.long(every=4)
def test_a_random_link(seed):
    link = draw_link(seed)
    if not laws.can_work(link):
        pytest.skip(f"{link} cannot work")
    found = laws.breaches(link)
    assert {kind for _, kind, _ in found} == KNOWN.get(seed, set()), f"{link}: {found}"


@pytest.mark.parametrize("seed", [6028, 6020, 6133, 6148, 6061, 6049, 6073, 6214])
@pytest.mark.long(every=2)
def test_a_stream_an_offset_signal_or_a_frame_of_two_constellations(seed):
    assert (link := draw_any_link(seed)).format in ("stream", "offset", "parts")
    assert not laws.breaches(link)


@pytest.mark.parametrize("trap", TRAPS)
@pytest.mark.long(every=2)
def test_it_does_not_take(trap):
    seed = TRAPS[trap]
    assert kinds(laws.breaches(draw_link(seed))) == KNOWN.get(seed, set())


def test_the_links_are_of_every_kind():
    links = [draw_link(seed) for seed in range(300)]
    assert {link.format for link in links} == {"interleaved", "plain", "described", "users"}
    assert len({name for link in links for name in link.disturbances}) == 14
    assert len({link.frame.get("frame.code") for link in links}) == 7
    assert sum(link.channel["channel.model"] == "proakis-c" for link in links) > 15


def test_a_link_under_the_noise_cannot_work():
    assert not laws.can_work(LINK.with_channel({"channel.ebn0_db": 3}))
    assert laws.can_work(LINK.with_channel({"channel.ebn0_db": 6}))


def test_errors_in_runs_prove_less_than_as_many_alone():
    assert Count(100).exceeds(Count(50))
    assert not Count(100, cluster=25).exceeds(Count(50))
    assert not Count(100).exceeds(Count(50), 1.5)


def kinds(breaches):
    return {kind for _, kind, _ in breaches}


def test_a_first_receiver_that_loses_to_the_baselines_breaks_the_first():
    notched = LINK.with_channel({"channel.model": "proakis-b", "channel.ebn0_db": 14})
    hearing = Hearing(notched, ["iterated-soft", "mmse-dfe", "mlsd"])
    assert kinds(laws.passes_gain(hearing)) == {"mmse-dfe", "mlsd"}
    for packet in hearing.packets.values():
        packet.passes["iterated-soft"].insert(0, packet.passes["mlsd"][0])
    assert "passes" in kinds(laws.passes_gain(hearing))


def test_help_that_harms_breaks_the_second(monkeypatch):
    monkeypatch.setattr(laws, "MORE_SIGNAL_DB", -2)
    assert kinds(laws.help_never_harms(Hearing(LINK, ["mmse-le"]))) == {"more signal"}


@pytest.fixture(scope="module")
def report():
    return testbed.run(packets=PACKETS, settings=LINK.settings).as_dict()


@pytest.mark.parametrize(
    ("kind", "section", "key", "value"),
    [
        ("damage", "packets", "damaged", 1),
        ("frame", "packets", "detected", PACKETS + 1),
        ("burst", "signal", "bursts", {"level_db": 0}),
        (
            "interferer",
            "signal",
            "interferers",
            [{"frequency_hz": 0, "level_db": 0, "bandwidth_hz": 0}],
        ),
        ("doppler", "signal", "doppler_spread_hz", 0.001),
        ("clock", "signal", "clock_offset_ppm", 40),
        ("drift", "signal", "carrier_drift_hz_per_s", 100),
        ("distortion", "signal", "distortion_db", -30),
        ("gain", "signal", "gain_change_db", 1),
        ("carrier", "signal", "carrier_offset_hz", 9000),
        ("ebn0", "signal", "estimated_ebn0_db", 4.6),
        ("tx_image", "signal", "tx_image_db", -60),
    ],
)
def test_what_is_not_there_breaks_the_third(report, kind, section, key, value):
    assert not kinds(laws.nothing_is_invented(LINK, report))
    wrong = copy.deepcopy(report)
    wrong[section][key] = value
    assert kinds(laws.nothing_is_invented(LINK, wrong)) == {kind}


@pytest.mark.parametrize("scale", [0.3, 3])
def test_likelihoods_on_a_wrong_scale_break_the_fourth(scale):
    hearing = Hearing(LINK, ["mmse-le"])
    assert not kinds(laws.likelihoods_foresee(hearing))
    for packet in hearing.packets.values():
        packet.passes["mmse-le"][0].llr[:] *= scale
    assert kinds(laws.likelihoods_foresee(hearing)) == {"mmse-le"}


def test_a_packet_that_goes_astray_breaks_the_fifth(report):
    assert not kinds(laws.packets_are_accounted_for(report, report))
    fewer = copy.deepcopy(report)
    fewer["packets"]["scored"] -= 1
    assert kinds(laws.packets_are_accounted_for(fewer, report)) == {"count", "replay"}
