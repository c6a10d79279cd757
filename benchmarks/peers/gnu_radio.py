"""Runs GNU Radio's equalizers or its Viterbi decoder. It needs Debian's own Python.

/usr/bin/python3 gnu_radio.py JOB.npz OUT.npz
"""

import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, digital, fec, gr

# Its QPSK points have magnitude 2.
SCALE = 2


def timed(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    start_s = time.perf_counter()
    graph.run()
    return time.perf_counter() - start_s


def equalize(received, training, forward, feedback, delay, step):
    """The blocks go through one equalizer in turn, with a training tag for each."""
    tags = []
    for number in range(len(received)):
        tags.append(tag := gr.tag_t())
        tag.offset, tag.key, tag.value = (
            number * received.shape[1] + delay,
            pmt.intern("t"),
            pmt.PMT_T,
        )
    rule = digital.adaptive_algorithm_lms(
        digital.constellation_qpsk().base(), step / SCALE**2
    ).base()
    shared = 1, rule, True, (SCALE * training).tolist(), "t"
    if feedback:
        equalizer = digital.decision_feedback_equalizer(forward, feedback, *shared)
    else:
        equalizer = digital.linear_equalizer(forward, *shared)
    sink = blocks.vector_sink_c(1, received.size)
    seconds = timed(
        blocks.vector_source_c((SCALE * received).ravel().tolist(), False, 1, tags), equalizer, sink
    )
    return np.array(sink.data()), seconds


def equalize_blindly(received, taps, step):
    rule = digital.adaptive_algorithm_cma(digital.constellation_qpsk().base(), step, 1).base()
    equalizer, sink = digital.linear_equalizer(taps, 1, rule), blocks.vector_sink_c()
    equalizer.set_taps(np.eye(taps, dtype=complex)[taps // 2].tolist())
    timed(blocks.vector_source_c(received.tolist()), equalizer, sink)
    return np.resize(sink.data(), len(received))


def main():
    job = np.load(sys.argv[1])
    if "blind" in job:
        outputs = [equalize_blindly(job["received"], int(n), step) for n, step in job["blind"]]
        np.savez(sys.argv[2], output=outputs, seconds=0)
        return
    if "llr" in job:
        decoder = fec.cc_decoder.make(int(job["bits"]), 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED)
        soft = np.clip(127.5 - 48 * job["llr"], 0, 255).round().astype(np.uint8)
        sink = blocks.vector_sink_b(1, soft.size)
        seconds = timed(
            blocks.vector_source_b(soft.ravel().tolist()), fec.decoder(decoder, 1, 1), sink
        )
        np.savez(sys.argv[2], output=np.array(sink.data(), np.uint8), seconds=seconds)
        return
    received, training, outputs, seconds = job["received"], job["training"], [], 0
    for forward, feedback, delay, step in job["settings"].tolist():
        setting = int(forward), int(feedback), int(delay), step
        # Errors are counted with a fresh equalizer for each block, and speed without those starts.
        if "timed" in job:
            seconds = equalize(received, training, *setting)[1]
            continue
        outputs.append(
            [
                equalize(block[None], training, *setting)[0][int(delay) :][: job["symbols"]]
                for block in received
            ]
        )
    np.savez(sys.argv[2], output=np.array(outputs, np.complex64), seconds=seconds)


if __name__ == "__main__":
    main()
