"""The speed tables of docs/performance.md. Each part is a module with `measure(effort) -> Iterator[Table]`."""
