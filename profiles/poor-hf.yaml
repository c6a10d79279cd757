# A poor HF path: two equal Rayleigh paths 2 ms apart, each with a Doppler spread of 1 Hz. A packet
# lasts 2.2 s.
receivers: [iterated-soft, mmse-le]
radio:
  carrier_hz: 7e6
waveform:
  symbol_rate_hz: 2400
  sample_rate_hz: 9600
frame:
  modulation: 8psk
  max_delay_symbols: 8
channel:
  model: hf-poor
  hold: true
  ebn0_db: 17
  oscillator_ppm: 1
  linewidth_hz: 0
