# An HFDL burst at 300 bit/s, as the audio of an upper-sideband receiver. The bits are descrambled,
# but still interleaved and coded. A run sends the frame with random data through an HF channel.
receivers: [iterated-search, iterated-soft, mmse-le]
radio:
  carrier_hz: 0   # Audio has none, so the search for it stays narrow.
waveform:
  symbol_rate_hz: 1800
  sample_rate_hz: 9000
  center_offset_hz: 1440
  rolloff: 0.31
frame:
  modulation: bpsk
  layout:
    - {known: m-sequence, polynomial: [7, 6, 3, 1, 0], start: "0101101", repeat: 2}     # A
    - {known: m-sequence, polynomial: [7, 6, 5, 4, 0], start: "0110000", length: 142}   # M1, M2
    - {bits: "000100110101111", repeat: 9}                                              # T
    - repeat: 72
      parts:
        - data: 30
        - bits: "000100110101111"
  # It starts again every 120 data symbols.
  scrambler:
    - {known: m-sequence, polynomial: [15, 14, 0], start: "000100110001101", length: 120, repeat: 18}
channel:
  model: hf-poor
  ebn0_db: 10
  linewidth_hz: 0
