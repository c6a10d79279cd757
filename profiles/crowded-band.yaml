# The default link at 10 dB beside three neighbours: a tone 10 dB above the signal, 20 kHz of noise as
# strong as the signal, and a loud burst of 50 µs in every 2 ms. The report names what the receiver finds.
# Add --set mitigation=false to see the plain receivers fail.
channel:
  ebn0_db: 10
  tone_db: 10
  tone_hz: 210e3
  band_noise_db: 0
  band_noise_hz: -300e3
  burst_db: 10
