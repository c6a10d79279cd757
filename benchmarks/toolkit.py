"""Measures the likelihoods and the plug-ins of docs/figures.md.

python -m benchmarks.toolkit [NAME]...
"""

from collections import defaultdict

import numpy as np

from benchmarks.running import run_chosen
from tests.support.plug_ins import errors_by_packet, example, link, predicted_errors

EBN0, QAM = "channel.ebn0_db", {"frame.modulation": "16qam"}
IN_ORDER = {"frame.frequency_interleaving": False}
USERS = {"users.count": 8, "frame.data_symbols": 400, "frame.training_symbols": 64}
LINKS = {
    "default, 8 dB": ({}, 1000),
    "default, 4 dB": ({EBN0: 4}, 100),
    "16-QAM, 13 dB": (QAM | {EBN0: 13}, 1000),
    "16-QAM, 9 dB": (QAM | {EBN0: 9}, 100),
    "200 Hz of Doppler, 8 dB": ({"channel.doppler_hz": 200}, 300),
    "8 users, 6 dB": (USERS | {EBN0: 6, "channel.model": "flat"}, 100),
    "not interleaved, 6 dB": (IN_ORDER | {EBN0: 6}, 100),
    "not interleaved, 200 Hz, 8 dB": (IN_ORDER | {"channel.doppler_hz": 200}, 100),
    "K = 7, 3 dB": ({"frame.code": "1/2", EBN0: 3}, 500),
    "K = 7, Proakis C, 5 dB": ({"frame.code": "1/2", EBN0: 5, "channel.model": "proakis-c"}, 200),
    "LDPC, 2.2 dB": ({"frame.code": "ldpc-1/2", EBN0: 2.2}, 300),
}


def likelihoods() -> None:
    for label, (settings, packets) in LINKS.items():
        sent, received = link(packets, settings, ["iterated-soft", "iterated"])
        totals = defaultdict(lambda: np.zeros(2))
        for packet in received:
            lasts = {name: passes[-1] for name, passes in packet.passes.items()}
            for name, each in ({"pass 1": packet.passes["iterated-soft"][0]} | lasts).items():
                wrong = (each.llr < 0) != sent.bits[packet.number]
                totals[name] += predicted_errors(each.llr), wrong.sum()
        ratios = (f"{name} {p / c:.2f} of {c:.0f}" for name, (p, c) in totals.items())
        print(f"{label}, {packets} packets: {'; '.join(ratios)}", flush=True)


def plug_ins() -> None:
    soft, turbo = example("own_receiver")["Soft"], example("turbo_receiver")["Turbo"]

    class WithoutRefit(turbo):
        def passes(self, observation):
            observation.refit = lambda *_: observation
            return super().passes(observation)

    for label, receivers, packets in (
        ("16-QAM, 13 dB", [soft()], 1000),
        ("K = 7, 3 dB", [turbo()], 500),
        ("LDPC, 2.2 dB", [turbo(), WithoutRefit()], 300),
    ):
        *mine, ours = errors_by_packet(packets, LINKS[label][0], [*receivers, "iterated-soft"])
        for receiver, errors in zip(receivers, mine, strict=True):
            deviation = np.sqrt(np.sum((errors - ours) ** 2))
            print(
                f"{label}, {len(ours)} packets: {type(receiver).__name__} {errors.sum()} against "
                f"{ours.sum()}, with a standard error of {deviation:.0f}",
                flush=True,
            )


if __name__ == "__main__":
    run_chosen([likelihoods, plug_ins])
