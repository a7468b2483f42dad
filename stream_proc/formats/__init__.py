"""Files in and out: recordings, navigation logs, maps, terrain models and exports."""
