"""Stop every command at many moments, and fill its disk at many sizes. Count the unclean ends.

Each run writes over the results of an earlier one. It needs Linux, and for the disks `unshare`.
"""

import argparse
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from fertjax.data.examples import example_path

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGKILL)
MOST_SECONDS = 2
"""From a signal until the command and its workers have gone."""
FERTJAX = (sys.executable, "-m", "fertjax")
COMMANDS = {
    "fit": "example:gss --memory 0.001 --out out",
    "study": "example:senegal --out out",
    "decompose": "example:table-s2 --out out",
    "sweep": "example:senegal --prior lam=gamma(3|6,1) --out out",
    "families": "example:senegal --family negbin --family poisson --out out",
    "cohort": "{inputs}/zips --jobs 2 --replicates 50 --figures --out out",
    "period": "example:histories --out out",
    "classify": "{inputs}/indicators --out out",
    "compare": "example:senegal --out out",
    "simulate": "mixed --surveys 2 --truth-women 50000 --out out",
    "tabulate": "{inputs}/zips --jobs 2",
    "rates": "{inputs}/zips --jobs 2",
}


class Trial:
    """One process, in `folder` and with a temporary folder there, whose offspring can all be found."""

    def __init__(self, command, folder, environment=(), **options):
        self.folder, self.mark = Path(folder), uuid.uuid4().hex
        self.temporary = self.folder / "tmp"
        self.temporary.mkdir(exist_ok=True)
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        options = {"stdout": subprocess.DEVNULL, "stderr": self.log} | options
        self.process = subprocess.Popen(
            # A shell starts a background job with SIGINT ignored, and its children would inherit that.
            ["env", "--default-signal=INT", *map(str, command)],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(self.temporary), "FAULT_MARK": self.mark} | dict(environment),
            start_new_session=True,
            **options,
        )

    @property
    def messages(self):
        return os.pread(self.log.fileno(), 1 << 20, 0).decode(errors="replace")

    def processes(self):
        found = []
        for path in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                found += [int(path.parent.name)] if self.mark.encode() in path.read_bytes() else []
        return found

    def wait_until(self, condition, seconds=300):
        deadline = time.monotonic() + seconds
        while not condition():
            assert self.process.poll() is None, f"it ended too soon: {self.messages}"
            assert time.monotonic() < deadline, "it took too long"
            time.sleep(0.005)

    def finish(self, seconds=300):
        """Wait until every process has gone, and return the status; None if one had to be killed."""
        deadline = time.monotonic() + seconds
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(seconds)
        while (alive := self.processes()) and time.monotonic() < deadline:
            time.sleep(0.02)
        for number in alive:
            with suppress(OSError):
                os.kill(number, signal.SIGKILL)
        status = self.process.wait()
        return None if alive else status

    def litter(self):
        """The scratch folders and temporary files that it left."""
        return [*self.temporary.iterdir(), *self.folder.rglob(".fertjax-*")]


def checksums(folder):
    """Of the files in a folder itself."""
    files = [path for path in folder.iterdir() if path.is_file()] if folder.is_dir() else []
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def is_whole(folder):
    """Whether a folder holds exactly the files that its record lists."""
    found = checksums(folder)
    records = [name for name in ("run.json", "simulation.json") if found.pop(name, None)]
    return len(records) == 1 and json.loads((folder / records[0]).read_bytes())["files"] == found


def write_zips(folder):
    """The synthetic example surveys, each in a zip."""
    folder.mkdir()
    for path in sorted(Path(example_path("example:histories")).iterdir()):
        with zipfile.ZipFile(folder / f"{path.name.partition('.')[0]}.zip", "w") as archive:
            archive.write(path, path.name)
    return folder


def start(name, root, folder, **options):
    """Run a command over a copy of its earlier results. Surveys are unpacked anew each time."""
    shutil.rmtree(root / "cache" / "fertjax" / "surveys", ignore_errors=True)
    arguments = COMMANDS[name].format(inputs=root).split()
    return Trial([*FERTJAX, name, *arguments], folder, {"XDG_CACHE_HOME": str(root / "cache")}, **options)


def copy_earlier(name, root, folder):
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    if (root / name / "out").is_dir():
        shutil.copytree(root / name / "out", folder / "out")
        for record in (folder / "out").glob("*.json"):  # So that a new run's is never the same.
            record.write_bytes(record.read_bytes() + b"\n")
    (folder / "tmp").mkdir()
    return checksums(folder / "out")


def faults_of(trial, status, earlier, allowed):
    """What is wrong with a finished trial."""
    out = trial.folder / "out"
    is_unchanged = checksums(out) == earlier
    is_replaced = not earlier or (is_whole(out) and not is_unchanged)
    is_killed = status == -signal.SIGKILL
    checks = {
        f"status {status}": status in allowed,
        "a traceback": "Traceback" not in trial.messages,
        "no message": status != 2 or "fertjax: error" in trial.messages,
        "wrong files": is_replaced if status == 0 else is_unchanged or (is_killed and is_replaced),
        "litter": is_killed or not trial.litter(),
    }
    return [fault for fault, holds in checks.items() if not holds]


def stop_at(name, root, number, seconds):
    """Send a signal after so long. Returns the status, the seconds until all had gone, and the faults."""
    earlier = copy_earlier(name, root, root / "work")
    trial = start(name, root, root / "work")
    with suppress(subprocess.TimeoutExpired):
        trial.process.wait(seconds)
    sent = time.monotonic()
    with suppress(ProcessLookupError):
        # A terminal sends Ctrl-C to the whole group, and `kill` names one process.
        os.killpg(trial.process.pid, number) if number == signal.SIGINT else trial.process.send_signal(number)
    status = trial.finish(10)
    delay = time.monotonic() - sent
    faults = faults_of(trial, status, earlier, (0, -number if number == signal.SIGKILL else 128 + number))
    return status, delay, faults + ([f"{delay:.1f} s"] if delay > MOST_SECONDS else [])


def fill_at(name, root, room):
    """Run with this many bytes free for the results, the temporary folder and standard output together."""
    disk = root / "disk"
    subprocess.run(["mount", "-o", "remount,size=1g", disk], check=True)
    earlier = copy_earlier(name, root, disk)
    size = max(1, shutil.disk_usage(disk).used + room)
    subprocess.run(["mount", "-o", f"remount,size={size}", disk], check=True)
    with (disk / "stdout").open("wb") as stdout:
        trial = start(name, root, disk, stdout=stdout)
        status = trial.finish()
    is_cut = status == 0 and (disk / "stdout").read_bytes() != (root / name / "stdout").read_bytes()
    return status, faults_of(trial, status, earlier, (0, 2)) + (["output cut short"] if is_cut else [])


def run_unbroken(name, root):
    """Make the earlier results, and return the seconds and the bytes that a run with a warm cache takes."""
    (root / name).mkdir()
    for _ in range(2):
        began = time.monotonic()
        with (root / name / "stdout").open("wb") as stdout:
            trial = start(name, root, root / name, stdout=stdout)
            assert trial.finish() == 0, trial.messages
    folders = [root / name, *([root / "zips"] * 3 if "zips" in COMMANDS[name] else [])]
    return time.monotonic() - began, sum(path.stat().st_size for one in folders for path in one.rglob("*"))


def main(names, moments, sizes, root):
    for folder in ("work", "disk"):
        (root / folder).mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", root / "disk"], check=True)
    write_zips(root / "zips")
    shutil.copytree(Path(__file__).parents[2] / "tests/stored/v1/period", root / "indicators")
    outcomes, failures, longest = Counter(), [], 0
    try:
        for name in names:
            seconds, size = run_unbroken(name, root)
            for step in range(moments * len(SIGNALS)):
                # From 0.25 s, when Python has started, to the very end.
                number = SIGNALS[step % len(SIGNALS)]
                moment = 0.25 + (seconds - 0.25) * step / (moments * len(SIGNALS) - 1)
                status, delay, faults = stop_at(name, root, number, moment)
                outcomes[number.name, status] += 1
                longest = max(longest, delay)
                failures += [f"{name}, {number.name} at {moment:.2f} s: {fault}" for fault in faults]
            for step in range(sizes):
                room = round(1.5 * size * step / max(1, sizes - 1))
                status, faults = fill_at(name, root, room)
                outcomes["full disk", status] += 1
                failures += [f"{name}, {room:,} bytes free: {fault}" for fault in faults]
            print(f"{name}: {seconds:.1f} s unbroken; {len(failures)} faults so far", flush=True)
    finally:
        subprocess.run(["umount", root / "disk"], check=True)
    for (kind, status), count in sorted(outcomes.items(), key=str):
        print(f"{kind}, status {status}: {count} runs")
    print(
        *failures, f"{outcomes.total()} runs, {len(failures)} faults; slowest stop {longest:.2f} s", sep="\n"
    )
    return bool(failures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", default=list(COMMANDS), help="by default all")
    parser.add_argument("--moments", type=int, default=6, help="for each command and signal (default: 6)")
    parser.add_argument("--sizes", type=int, default=6, help="of the disk, for each command (default: 6)")
    given = parser.parse_args()
    if "FAULT_MOUNTS" not in os.environ:  # Its small disks are mounted where no other process sees them.
        command = ["unshare", "--map-root-user", "--mount", *sys.orig_argv]
        os.execvpe(command[0], command, os.environ | {"FAULT_MOUNTS": "1"})
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(given.commands, given.moments, given.sizes, Path(scratch)))
