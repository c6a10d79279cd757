"""Your own receiver in a sweep: the soft receiver's formulas, over a damping factor."""

from dataclasses import dataclass

import numpy as np

import testbed


@dataclass
class Soft:
    damping: float = 0.1
    iterative = True

    def passes(self, observation):
        known, is_known, points = observation.known, observation.is_known, observation.points
        mean, variance = known, 1 - is_known.mean()
        while True:
            received, channel, noise = observation.spectra()
            weights = channel.conj() / (noise + variance * np.abs(channel) ** 2)
            gain = np.mean(weights * channel).real
            residual = received - channel * np.fft.fft(mean, len(channel))
            soft = mean + np.fft.ifft(weights * residual)[: len(mean)] / gain
            error = 1 / gain - variance
            yield testbed.Pass(observation.slice(soft), soft, error)

            distances = np.abs(soft[:, None] - points) ** 2
            chances = np.exp((distances.min(axis=1, keepdims=True) - distances) / error)
            chances /= chances.sum(axis=1, keepdims=True)
            posterior = np.where(is_known, known, chances @ points)
            spread = np.sum(chances * np.abs(points - posterior[:, None]) ** 2, axis=1)
            spread = np.clip(np.mean(spread * ~is_known), 1e-7, 0.95 * error)
            observation = observation.refit(posterior, spread)
            # The canceller must not hear its own estimate again, so that is divided out.
            fresh = 1 / (1 / spread - 1 / error)
            extrinsic = fresh * (posterior / spread - soft / error)
            mean = self.damping * mean + (1 - self.damping) * extrinsic
            variance = self.damping * variance + (1 - self.damping) * fresh


if __name__ == "__main__":
    settings = {
        "channel.model": "proakis-c",
        "channel.ebn0_db": 10,
        "receivers": [Soft(), "iterated-soft"],
        "sweep.over": {"receivers.damping": [0, 0.2, 0.6]},
        "sweep.max_packets": 20,
    }
    curve = testbed.sweep(out="damping", settings=settings, force=True)
    for row in curve.rows():
        if row["pass"] == 10:
            print(f"{row['receiver']:20} {row['ber_with_lost']:.1e}")
    curve.plot().figure.savefig("damping.png")
