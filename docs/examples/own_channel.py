"""Your own channel: a direct ray, and one echo from a reflector that moves."""

from dataclasses import dataclass

import numpy as np

import testbed


@dataclass
class Reflector:
    delay_s: float = 5e-6
    level_db: float = -3
    doppler_hz: float = 100

    def apply(self, samples, sample_rate_hz, rng):
        delay = round(self.delay_s * sample_rate_hz)
        times_s = np.arange(len(samples) + delay) / sample_rate_hz
        turns = rng.random() + self.doppler_hz * times_s
        gain = 10 ** (self.level_db / 20) * np.exp(2j * np.pi * turns)
        return np.pad(samples, (0, delay)) + gain * np.pad(samples, (delay, 0))


if __name__ == "__main__":
    settings = {"channel.model": Reflector(doppler_hz=300), "channel.ebn0_db": 7}
    print(testbed.run(packets=10, receivers=["iterated-soft"], settings=settings))
