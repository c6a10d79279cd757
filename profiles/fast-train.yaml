# A train at 350 km/h and 2.4 GHz, which is 780 Hz of Doppler: four cycles in each packet. The
# receiver that is handed the channel shows what following it costs.
receivers: [iterated-soft, iterated-soft+true]
radio:
  carrier_hz: 2.4e9
channel:
  model: tdl-c
  delay_spread_ns: 1000
  speed_kmh: 350
  hold: true
  ebn0_db: 10
