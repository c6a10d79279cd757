"""Tunes a Pluto with GNU Radio's blocks, loops a tone, and saves what arrives.

It needs Debian's own Python. Arguments: the URI, the carrier, rate and tone in Hz, and the file.
"""

import os
import sys

import numpy as np
from gnuradio import analog, blocks, gr, iio

BUFFER_SAMPLES = 2**15


def main() -> None:
    uri, (carrier_hz, rate_hz, tone_hz), path = sys.argv[1], map(int, sys.argv[2:5]), sys.argv[5]
    sink = iio.fmcomms2_sink_fc32(uri, [True, True], BUFFER_SAMPLES, True)
    source = iio.fmcomms2_source_fc32(uri, [True, True], BUFFER_SAMPLES)
    for block in (sink, source):
        block.set_len_tag_key("")
        block.set_frequency(carrier_hz)
        block.set_samplerate(rate_hz)
        block.set_filter_params("Auto", "", 0, 0)
    sink.set_attenuation(0, 25)
    source.set_gain_mode(0, "manual")
    source.set_gain(0, 33)
    for track in (source.set_quadrature, source.set_rfdc, source.set_bbdc):
        track(True)
    graph, kept = gr.top_block(), blocks.vector_sink_c()
    tone = analog.sig_source_c(rate_hz, analog.GR_COS_WAVE, tone_hz, 0.25)
    graph.connect(tone, blocks.head(gr.sizeof_gr_complex, BUFFER_SAMPLES), sink)
    graph.connect(source, blocks.head(gr.sizeof_gr_complex, 40 * BUFFER_SAMPLES), kept)
    graph.run()
    np.save(path, np.array(kept.data()[-BUFFER_SAMPLES:], np.complex64))
    os._exit(0)  # After a short stream, the blocks wait for ever for a thread of their own.


main()
