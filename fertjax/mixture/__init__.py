"""The parity mixture of Hruschka, Sear, Hackman and Drake (2019).

The path of a fit:

1. `workflows/fit.py` checks the options into `settings.Settings`, and `data/inputs.py` reads every input into
   one padded array.
2. `model` is the log posterior of one survey. Histograms and priors are its arguments, so new ones compile
   nothing. `coordinates` holds its constraints and Jacobians, and `starts` where its modes are sought.
3. `inference/programs.py` compiles a function of one survey for all devices, and `tiles.py` assigns surveys
   to its calls.
4. `inference/rounds.py` finds the modes, samples, diagnoses, and repeats for the surveys that need it.
   `pieces.py` adds the memory budget, checkpoints and processes, and `fitting` calls it.
5. `result` summarises, and `runtime/results.py` saves.
"""
