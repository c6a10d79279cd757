# A car in a city at 90 km/h and 2.4 GHz, which is 200 Hz of Doppler: one cycle in each packet.
receivers: [iterated-soft, mmse-le]
radio:
  carrier_hz: 2.4e9
channel:
  model: etu
  speed_kmh: 90
  hold: true
  ebn0_db: 10
