"""What the packets show of the signal, the channel and the radios, added up."""
