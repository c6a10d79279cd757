version: 1
seed: 7
passes: 4
receivers: [iterated, mmse-dfe, iterated-soft+true]
frame: {modulation: 8PSK, data_symbols: 400, training_symbols: 64, frequency_interleaving: false}
waveform: {sample_rate_hz: 3e6, rolloff: 0.35, center_offset_hz: 200_000}
channel: {taps: [1, 0.5-0.2j, [0, 0.3]], ebn0_db: 9, oscillator_ppm: -30, adc_bits: none}
