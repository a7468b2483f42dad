"""Signal processing: arrays in, arrays out. No sockets, files, clocks or settings."""
