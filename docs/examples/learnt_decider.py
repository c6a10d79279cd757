"""A decider that is trained on the packets of one recording, and scored on another.

An amplifier near saturation pulls 16-QAM's corners in. The decider learns where the points lie.
"""

import numpy as np

import testbed

LINK = {
    "frame.modulation": "16qam",
    "frame.frequency_interleaving": False,
    "channel.taps": [1, 0.3j],
    "channel.backoff_db": 0,
    "channel.ebn0_db": 13,
    "mitigation": False,  # Or the built-in receivers would cancel the distortion themselves.
}


def trained(recording, sent):
    """`sent` is the transmission that the recording holds."""
    data, heard, truth = ~sent.is_known, [], []
    for packet in testbed.receive(recording, receivers=["iterated-soft"]):
        heard.append(packet.passes["iterated-soft"][-1].soft[data])
        truth.append(sent.symbols[packet.number, data])
    heard, truth = np.concatenate(heard), np.concatenate(truth)
    centres = {point: heard[truth == point].mean() for point in np.unique(truth)}

    def learnt(soft, variance, points):
        learnt_points = np.array([centres[point] for point in points])
        return -(np.abs(soft[:, None] - learnt_points) ** 2) / variance[:, None]

    return learnt


if __name__ == "__main__":
    for name, seed in (("training", 1), ("trial", 2)):
        testbed.run(packets=10, settings=LINK | {"seed": seed}, record=name, force=True)
    decider = trained("training", testbed.transmit(packets=10, settings=LINK | {"seed": 1}))
    receivers = [testbed.IteratedSoft(decider=decider, name="learnt"), "iterated-soft"]
    for row in testbed.replay("trial", receivers=receivers).rows():
        if row["pass"] == 10:
            print(f"{row['receiver']:14} {row['bit_errors']:5} errors in {row['bits']} bits")
