# Every receiver on the same samples. The sequential ones need a block without interleaving, and
# mlsd a short channel.
receivers: [iterated-search, iterated-soft, iterated, mlsd, mmse-dfe, rls-dfe, zf-dfe, mmse-le, zf-le]
frame:
  frequency_interleaving: false
channel:
  taps: 5
