"""Your own turbo equalizer, from the built-in canceller, decoder and estimator."""

import numpy as np
from scipy.special import softmax

import testbed


class Turbo:
    iterative = True

    def passes(self, observation):
        data, points, ones = ~observation.is_known, observation.points, observation.labels
        mean, variance, decoded = observation.known, data.mean(), None
        prior = np.zeros((data.sum(), ones.shape[1]))
        while not (decoded and decoded.is_final):
            soft, error = observation.cancel(mean, variance)
            error = np.mean(error)
            logs = -(np.abs(soft[data, None] - points) ** 2) / error
            chances = softmax(logs - prior @ ones.T, axis=1) + 1e-30
            llr = np.log(chances @ (1 - ones) / (chances @ ones)) - prior
            decoded = observation.decode(llr.ravel(), decoded)
            prior = decoded.extrinsic_llr.reshape(prior.shape)
            chances, posterior = softmax(logs - prior @ ones.T, axis=1), observation.known.copy()
            posterior[data] = chances @ points
            yield testbed.Pass(observation.slice(posterior), soft, llr=decoded.information_llr)

            spread = np.sum(chances * np.abs(points - posterior[data, None]) ** 2) / len(data)
            spread = np.clip(spread, 1e-7, 0.95 * error)
            observation = observation.refit(posterior, spread)
            fresh = 1 / (1 / spread - 1 / error)
            mean = 0.2 * mean + 0.8 * fresh * (posterior / spread - soft / error)
            variance = 0.2 * variance + 0.8 * fresh


if __name__ == "__main__":
    link = {"frame.code": "ldpc-1/2", "channel.ebn0_db": 3}
    print(testbed.run(packets=3, receivers=[Turbo(), "iterated-soft"], settings=link))
