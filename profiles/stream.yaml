# Continuous QPSK with no known symbols. It carries PRBS-23, and the receiver locks to it blindly.
frame:
  stream: true
channel:
  taps: 8
