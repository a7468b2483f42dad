"""Real-time ground mapping and moving-target detection for airborne scanning radar."""
