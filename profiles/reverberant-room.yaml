# Sound in a room, at 4,000 symbol/s on a 4 kHz carrier. The echoes die away by 60 dB in a quarter of
# a second, and 480 of their taps are emulated.
receivers: [iterated-soft, mmse-le]
radio:
  carrier_hz: 4000
waveform:
  symbol_rate_hz: 4000
  sample_rate_hz: 8000
frame:
  data_symbols: 15360
  training_symbols: 1024
  max_delay_symbols: 499
channel:
  taps: 480
  decay_db_per_tap: 0.06
  wave_speed_mps: 343
  linewidth_hz: 0
