"""The output folder: logs, maps and the summary."""
