"""A simulated airborne radar. It shares the stream's formats with stream_proc, and none of its signal processing."""
