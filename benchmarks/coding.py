"""Measures the coded links in docs/figures.md.

python -m benchmarks.coding [NAME]...

`peer` needs the ldpc package, by Joschka Roffe.
"""

import time

import numpy as np

import testbed
from benchmarks.running import run_chosen
from testbed.coding.choice import CODES, code_of, family_of
from testbed.coding.code import hard_bits
from tests.support.codes import dense, outside_packet_errors
from tests.support.outside import rayleigh
from tests.support.product import run
from tests.support.simulation import proakis_c

LDPC = [name for name in CODES if name.startswith("ldpc")]


def _curve(code: str, draw_taps, levels_db: tuple[float, ...], packets: int, **frame: int) -> None:
    for ebn0_db in levels_db:
        settings = {"frame": {"code": code, **frame}}
        failed, lost, capacity_db = outside_packet_errors(settings, draw_taps, ebn0_db, packets)
        print(
            f"{code} at {ebn0_db} dB: of {packets}, {failed[0]} fail pass 1, {failed[9]} pass 10 "
            f"and {failed[-1]} pass 20, with {lost} lost; capacity {capacity_db:.2f} dB",
            flush=True,
        )


def rayleigh_taps() -> None:
    _curve("ldpc-1/2", lambda rng: rayleigh(rng, 16), (2.0, 2.5, 3.0), 1000)
    _curve("1/2", lambda rng: rayleigh(rng, 16), (3.5, 4.0), 400)


def notch() -> None:
    _curve("1/2", proakis_c, (5.0, 5.5, 6.5), 400)
    _curve("ldpc-1/2-notch", proakis_c, (4.0, 4.25, 4.5), 400)
    _curve("ldpc-1/2", proakis_c, (6.5, 7.0), 200)


def long_blocks() -> None:
    frame = {"data_symbols": 31_744, "training_symbols": 1024, "max_delay_symbols": 64}
    _curve("ldpc-1/2", lambda rng: rayleigh(rng, 64), (1.7, 1.9, 2.1), 200, **frame)


def _heard(code, rate: float, ebn0_db: float, rng: np.random.Generator):
    """Random bits, and the LLRs of their word after BPSK in noise."""
    bits = rng.integers(0, 2, code.information_bits, np.uint8)
    word, mean = code.encode(bits), 4 * rate * 10 ** (ebn0_db / 10)
    return bits, mean * (1 - 2.0 * word) + rng.normal(0, np.sqrt(2 * mean), len(word))


def floors() -> None:
    """Past the waterfall of each length, where a floor would show."""
    for name, waterfall_db in zip(LDPC, (1.0, 1.8, 2.4, 3.2), strict=True):
        for length, beyond_db in ((300, 3.0), (1000, 2.0), (7680, 1.0)):
            code, rate = code_of(name, length), family_of(name).rate(length)
            rng, failed, ebn0_db = np.random.default_rng(0), 0, waterfall_db + beyond_db
            for _ in range(20_000):
                bits, llr = _heard(code, rate, ebn0_db, rng)
                failed += np.any(hard_bits(code.decode_soft(llr).information_llr) != bits)
            print(f"{name}, {length} bits, {ebn0_db:.1f} dB: {failed} of 20,000", flush=True)


def peer() -> None:
    from ldpc import BpDecoder

    code, rng = code_of("ldpc-1/2", 2000).mother, np.random.default_rng(0)
    theirs = BpDecoder(dense(code.checks), error_rate=0.1, max_iter=200, bp_method="product_sum")
    for ebn0_db in (1.0, 1.4, 1.8):
        outcomes = np.zeros((2, 2), int)
        for _ in range(500):
            bits, llr = _heard(code, 0.5, ebn0_db, rng)
            theirs.update_channel_probs(1 / (1 + np.exp(np.abs(llr))))
            word, ours = theirs.decode(hard_bits(llr)), code.decode_hard(llr)[1]
            outcomes[tuple(int(np.any(each != code.encode(bits))) for each in (ours, word))] += 1
        (_, only_theirs), (only_ours, both) = outcomes
        print(f"{ebn0_db} dB: both fail {both}, only ours {only_ours}, only theirs {only_theirs}")


def speed() -> None:
    """Each recording is replayed five times in turn, and the best time counts."""
    codes, packets = [None, "ldpc-1/2", "1/2"], 200
    best_s = np.full(len(codes), np.inf)
    for index, code in enumerate(codes):
        settings = {"frame.code": code, "channel.ebn0_db": 3.5, "passes": 20}
        run(packets, settings, receivers=["iterated-soft"], record=f"take{index}")
    for _ in range(5):
        for index in range(len(codes)):
            start_s = time.process_time()
            testbed.replay(f"take{index}", receivers=["iterated-soft"], workers=1)
            best_s[index] = min(best_s[index], time.process_time() - start_s)
    for code, each_s in zip(codes, best_s, strict=True):
        print(f"{code}: {1e3 * each_s / packets:.1f} ms, {each_s / best_s[0]:.2f} times uncoded")


if __name__ == "__main__":
    run_chosen([rayleigh_taps, notch, long_blocks, floors, peer, speed])
