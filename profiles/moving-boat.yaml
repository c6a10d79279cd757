# Sound in water at 12 kHz and 4,000 symbol/s, with 100 symbols of echo. The boat leaves at 5 m/s and
# turns back at 0.3 m/s². In water, 1 m/s scales time by 667 ppm.
receivers: [iterated-soft, mmse-le]
radio:
  carrier_hz: 12e3
waveform:
  symbol_rate_hz: 4000
  sample_rate_hz: 16000
frame:
  max_delay_symbols: 100
channel:
  taps: 100
  decay_db_per_tap: 0.1
  ebn0_db: 15
  oscillator_ppm: -3333
  drift_ppm_per_s: 200
  wave_speed_mps: 1500
  linewidth_hz: 0
