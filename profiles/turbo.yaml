# Turbo equalization with an LDPC code: the packet error rate falls pass by pass.
receivers: [iterated-soft, mmse-le]
frame:
  code: ldpc-1/2
channel:
  ebn0_db: 2.5
sweep:
  max_packets: 200
  over:
    channel.ebn0_db: [1.6, 2.0, 2.4, 2.8, 3.2, 3.6, 4.0]
