"""Tools that every layer shares: errors, types, progress, workers, files and display."""
