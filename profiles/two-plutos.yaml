# Two Plutos, with the signal 0.9 MHz off centre, clear of DC and of the sender's carrier leak.
# As it stands, this is emulated, with the flaws that were measured on recordings of two real units.
# To transmit, add: --set radio.kind=pluto --set radio.uri=ip:HOST --set radio.rx_uri=ip:OTHER.
# Real units bring their own flaws, so a run on them warns that it ignores `channel`.
waveform:
  sample_rate_hz: 4e6
  center_offset_hz: 0.9e6
channel:
  model: flat
  ebn0_db: 30
  oscillator_ppm: 0.94   # 1.7 kHz at 1.805 GHz. Other units may differ by 50 ppm.
  linewidth_hz: 3e-4     # 0.3° in 15 ms.
  dc_offset_db: -38      # The worst of four captures, as are the next three.
  carrier_leak_db: -52
  iq_gain_db: 0.54       # With the phase, an image at -27 dB. How it divides was not measured.
  iq_phase_deg: 3.5
