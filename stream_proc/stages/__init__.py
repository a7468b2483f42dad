"""The stages: messages in, messages out. None knows a socket, so they also run in a plain loop."""
