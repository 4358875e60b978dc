"""What every command needs to run: errors, checks of options, result folders, progress, caches, workers."""
