# GSM's normal burst with training sequence 0. For another, change the middle bits (3GPP TS 45.002).
# The bits that come out are still interleaved, coded and enciphered.
frame:
  modulation: gmsk
  layout:
    - bits: "000"
    - data: 58
    - bits: "00100101110000100010010111"
    - data: 58
    - bits: "000"
waveform:
  sample_rate_hz: 1083333.333
  symbol_rate_hz: 270833.333
channel:
  taps: 2
  ebn0_db: 12
