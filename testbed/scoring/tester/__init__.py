"""The BER tester: finds where in a long pattern of bits a frame or a stream lies."""
