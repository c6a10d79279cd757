# The default link at 5 dB on each of two antennas, which together have the 8 dB that it needs.
# Add --set channel.antennas=1 to see one alone. The second can null an interferer that fills the band:
# --set channel.ebn0_db=8 --set channel.band_noise_db=0 --set channel.band_noise_width_hz=1.25e6.
# On a Pluto with two channels, add: --set radio.kind=pluto --set radio.uri=ip:HOST --set radio.rx_channels=2.
channel:
  antennas: 2
  ebn0_db: 5
