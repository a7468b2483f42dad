"""Everything on the HTTP port: the page, the API, the health probes and the metrics."""
