# Proakis C, whose deep notch stalls an ordinary LDPC code, with the code that is made for it.
receivers: [iterated-soft]
passes: 20
frame:
  code: ldpc-1/2-notch
channel:
  model: proakis-c
  ebn0_db: 4.5
sweep:
  max_packets: 100
  over:
    frame.code: [ldpc-1/2-notch, 1/2, ldpc-1/2]
    channel.ebn0_db: [3.5, 4, 4.5, 5, 5.5, 6, 6.5, 7]
