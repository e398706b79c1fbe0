"""Other tools' feeders, as case folders."""
