"""What every command needs to run: errors, checks of options, result folders, progress, caches, workers.

The path of a result:

1. `command` wraps every public function. It takes over `signals`, and checks the `destination`.
2. `folders` gives a scratch folder to write into, and then lists the files in the record.
3. `displacement` decides what makes way, from what `contents` finds in the folder.
4. `swap` makes all the moves or none.

Take every temporary folder from `scratch` and every process from `processes`: a signal cleans up only those.
"""
