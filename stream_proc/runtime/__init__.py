"""The service around the stages: links, the worker loop, recovery, metrics and the supervisor."""
