"""Cancels between users whose channels hold still: journal §3, in each DFT bin if they echo."""

import numpy as np

from testbed.dsp.arrays import power
from testbed.receivers.beliefs import Beliefs, Estimates
from testbed.receivers.channel_estimate import ChannelEstimate


def cancel_by_matrices(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """With G = H†H, W = (N0·I + G·diag(v))⁻¹ and μ = diag(W·G), each averaged over the bins:

    soft = mean + W·(H†·r − G·mean)/μ,   with error variance 1/μ − v for each user.
    """
    if beliefs.variance.ndim == 2:
        return _cancel_by_period(channel, beliefs)
    observation, mean = channel.observation, beliefs.extrinsic_mean
    matched, gram = channel.matched_filters
    weights = np.linalg.inv(channel.n0 * np.eye(len(mean)) + gram * beliefs.variance)
    mu = np.maximum(np.einsum("fik,fki->i", weights, gram).real / len(weights), 1e-20)
    residual = matched - gram.astype(np.complex64) @ observation.to_bins(mean)
    change = observation.from_bins((weights / mu[:, np.newaxis]).astype(np.complex64) @ residual)
    variance = channel.n0 * np.einsum("fii->i", weights).real / len(weights) / mu
    return Estimates(mean + change, variance)


def _cancel_by_period(channel: ChannelEstimate, beliefs: Beliefs) -> Estimates:
    """With v as a user's factor times a period's, one eigendecomposition gives every W."""
    (matched,), (gram,) = channel.matched_filters
    by_user = np.mean(beliefs.variance, axis=1, keepdims=True)
    by_period, root = np.mean(beliefs.variance, axis=0) / np.mean(by_user), np.sqrt(by_user)
    values, vectors = np.linalg.eigh(root * gram * root.T)
    values, shares = values.clip(0)[:, np.newaxis], power(vectors).astype(np.float32)
    weights = (1 / (channel.n0 + values * by_period)).astype(np.float32)
    mu = shares @ (weights * values.astype(np.float32)) / by_user.astype(np.float32) + 1e-20
    residual = matched - gram.astype(np.complex64) @ beliefs.extrinsic_mean
    turned = (root * vectors).conj().T.astype(np.complex64) @ residual
    change = (vectors / root).astype(np.complex64) @ (weights * turned) / mu
    return Estimates(beliefs.extrinsic_mean + change, channel.n0 * (shares @ weights) / mu)
