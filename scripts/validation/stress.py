"""Look for hangs: many fresh processes fit with every sampler, each under a time limit.

Run: python -m scripts.validation.stress [--fits 30] [--limit SECONDS]
The runs take turns at one, two and four host devices, since sharded CPU programs are where JAX has hung.
The first run of each kind compiles, and the others load its programs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

SAMPLERS = ("auto", "nuts", "rwmh")
DEVICES = (2, 4, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=30, help="for each sampler")
    parser.add_argument("--limit", type=float, default=120)
    arguments = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for sampler in SAMPLERS:
            slowest, finished = 0.0, 0
            for run in range(arguments.fits):
                flags = f"--xla_force_host_platform_device_count={DEVICES[run % len(DEVICES)]}"
                command = [
                    sys.executable,
                    "-m",
                    "fertjax",
                    "fit",
                    "example:senegal",
                    "--out",
                    f"{folder}/out",
                ]
                command += ["--sampler", sampler, "--seed", str(run), "--quiet"]
                environment = os.environ | {"XLA_FLAGS": flags, "XDG_CACHE_HOME": folder}
                started = time.perf_counter()
                try:
                    subprocess.run(command, env=environment, timeout=arguments.limit, check=True)
                    finished += 1
                except subprocess.SubprocessError as error:
                    print(f"{flags}: {error}")
                slowest = max(slowest, time.perf_counter() - started)
            print(
                f"{sampler}: {finished} of {arguments.fits} finished; the slowest took {slowest:.0f} s",
                flush=True,
            )
            failures += arguments.fits - finished
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
