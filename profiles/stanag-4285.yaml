# A STANAG 4285 frame with QPSK data, as the audio of an upper-sideband receiver. The bits are
# descrambled, but still interleaved and coded. For its BPSK modes, the mapping is [1, -1]. A run
# sends the frame with random data through an HF channel.
receivers: [iterated-search, iterated-soft, mmse-le]
radio:
  carrier_hz: 0   # Audio has none, so the search for it stays narrow.
waveform:
  symbol_rate_hz: 2400
  sample_rate_hz: 9600
  center_offset_hz: 1800
  rolloff: 0.2
frame:
  mapping: [1, 1j, -1j, -1]
  layout:
    - {known: m-sequence, polynomial: [5, 2, 0], start: "01011", length: 80}
    - repeat: 3
      parts:
        - data: 32
        - {known: [1], repeat: 16, scrambled: true}
    - data: 32
  # It leaves the preamble alone. Then every three bits, lowest first, count eighths of a turn.
  scrambler:
    - {known: [1], repeat: 80}
    - known: m-sequence
      polynomial: [9, 4, 0]
      length: 176
      mapping: [1, -1, 1j, -1j, 0.7071+0.7071j, -0.7071-0.7071j, -0.7071+0.7071j, 0.7071-0.7071j]
channel:
  model: hf-poor
  ebn0_db: 12
  linewidth_hz: 0
