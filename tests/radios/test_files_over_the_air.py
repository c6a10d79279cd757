import subprocess
from pathlib import Path

import numpy as np
import pytest

import testbed
from testbed.link.payload import FilePayload
from testbed.pipeline.acquire import bursts
from testbed.radios.registry import RADIOS
from testbed.stopping import StopFlag
from tests.support.pluto import MUTED, SLOW, flags, on, profile_on, sending, transmitter_state
from tests.support.product import COMMAND, command, errors, read_pair, replay_samples

pytestmark = pytest.mark.usefixtures("libiio")

PAYLOAD_BYTES = 956


def random_file(size):
    Path("sent.bin").write_bytes(data := np.random.default_rng(size).bytes(size))
    return data


@pytest.mark.parametrize("size", [0, 3000])
@pytest.mark.parametrize("kind", RADIOS)
def test_run_carries_a_file_over_any_radio(kind, size, server):
    data, settings = random_file(size), on(server.uri, {"radio.kind": kind, "channel.ebn0_db": 30})
    report = testbed.run(settings=settings, payload="sent.bin", payload_out="got.bin")
    assert Path("got.bin").read_bytes() == data
    assert report.packets.sent == report.packets.scored == max(1, -(-size // PAYLOAD_BYTES))
    assert errors(report.as_dict())[-1] == 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"packets": 3}, "leave --packets out"),
        ({"packets": 20}, "leave --packets out"),
        ({"payload_out": "sent.bin", "force": True}, "also an input"),
        ({"payload": "absent.bin"}, "cannot read the payload"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_sent(server, options, said):
    data = random_file(10)
    with pytest.raises(testbed.InputError, match=said):
        testbed.run(settings=on(server.uri), **{"payload": "sent.bin"} | options)
    assert (Path("sent.bin").read_bytes(), len(server.unit.radiated.entries)) == (data, 0)


@pytest.mark.long
def test_a_megabyte_crosses_between_two_processes(serve):
    first, second = serve(pair=True)
    data = random_file(2**20)
    link = {"frame.modulation": "16qam", "receivers": "mmse-le"}
    link |= {"waveform.sample_rate_hz": 1e6, "waveform.symbol_rate_hz": 5e5}
    with subprocess.Popen([*COMMAND, "tx", "--payload=sent.bin", *flags(first.uri, link)]) as tx:
        try:
            done = command("rx", "--payload-out=got.bin", *flags(second.uri, link))
        finally:
            tx.terminate()
    assert (done.returncode, tx.returncode) == (0, 0)
    assert Path("got.bin").read_bytes() == data
    assert "A file of 1,048,576 bytes is arriving" in done.stderr
    assert "got.bin is intact" in done.stderr
    assert transmitter_state(first.uri) == MUTED


def test_later_rounds_mend_a_file_and_every_copy_counts(serve):
    """The noise that is added before the DAC breaks about half of the packets in each round."""
    first, second = serve(pair=True)
    data = random_file(8 * PAYLOAD_BYTES)
    noisy = SLOW | {"radio.impair": True, "channel.model": "flat", "channel.ebn0_db": 8.6}
    with sending(first.uri, noisy, payload=Path("sent.bin")):
        report = testbed.rx(
            on(second.uri, noisy),
            duration_s=30,
            payload="sent.bin",
            payload_out="got.bin",
            record="take",
        )
    assert Path("got.bin").read_bytes() == data
    assert report.packets.scored > 8
    assert report.packets.crc_failed > 0
    assert testbed.replay("take", payload="sent.bin").packets == report.packets


def test_each_round_meets_new_noise():
    random_file(10)
    profile = profile_on("ip:127.0.0.1:1", {"radio.impair": True, "channel.oscillator_ppm": 0})
    first, second = bursts(profile, FilePayload(Path("sent.bin")), range(2), StopFlag())
    assert first.number == second.number == 0
    # Before the packet there is only noise.
    assert abs(np.corrcoef(first.samples[:60], second.samples[:60])[0, 1]) < 0.5


def rounds(*noise_by_round, size=2 * PAYLOAD_BYTES):
    """The file's waveform again and again, with this much noise on the end of packet 0."""
    data = random_file(size)
    testbed.waveform(out="tx", payload="sent.bin", force=True)
    clean, spans = read_pair("tx")
    copies, hit = [], slice(spans[0][1] - 6000, spans[0][1] - 300)
    for size in noise_by_round:
        copies.append(clean.copy())
        noise = np.random.default_rng(1).standard_normal(2 * 5700).view(complex)
        copies[-1][hit] += size * noise
    return data, np.concatenate(copies)


def received(samples):
    report = replay_samples(samples, receivers=["mmse-le"], payload_out="got.bin", force=True)
    return Path("got.bin").read_bytes(), report


@pytest.mark.parametrize("order", [(0.13, 0.2), (0.2, 0.13)])
def test_of_two_broken_copies_the_better_is_kept(order):
    data, samples = rounds(0.13)
    better, report = received(samples)
    assert report["packets"]["crc_failed"] == 1
    assert data != better != received(rounds(0.2)[1])[0]
    assert received(rounds(*order)[1])[0] == better


def test_a_file_whose_hash_fails_is_not_called_intact_until_it_is_mended(monkeypatch):
    data, right = rounds(0)
    with monkeypatch.context() as patch:  # As if it changed once the sender had hashed it.
        patch.setattr("testbed.link.payload.FilePayload.read", lambda *_: bytes(PAYLOAD_BYTES))
        wrong = rounds(0)[1]
    assert any("hash is wrong" in each for each in received(wrong)[1]["warnings"])
    got, report = received(np.concatenate([wrong, right]))
    assert got == data
    assert not any("not intact" in each for each in report["warnings"])


def test_a_file_is_taken_though_seeded_packets_came_first():
    testbed.waveform(out="seeded", packets=3)
    data, samples = rounds(0)
    got, report = received(np.concatenate([read_pair("seeded")[0], samples]))
    assert got == data
    assert "3 packets of another payload are not in got.bin." in report["warnings"]


def test_packets_lost_as_a_file_starts_again_are_missed():
    _, samples = rounds(0, 0, size=4 * PAYLOAD_BYTES)
    samples.reshape(8, -1)[3:5] = 0
    _, report = received(samples)
    assert (report["packets"]["detected"], report["packets"]["missed"]) == (6, 2)
    assert not any("went back" in each for each in report["warnings"])
