"""This command runs each fuzz target under atheris, in its own process, for a limited time."""

import argparse
import hashlib
import importlib
import importlib.util
import multiprocessing
import random
import sys
from pathlib import Path
from types import ModuleType

from tools.fuzz import TARGETS

CHECKOUT = Path(__file__).parents[2]
# The command line still accepts these earlier names.
_ALIASES = {"precedents": "inspection_cache"}


def main() -> int:
    """Fuzz the chosen targets or replay one input, and return the exit status."""
    parser = argparse.ArgumentParser("python -m tools.fuzz", description=__doc__)
    parser.add_argument(
        "target",
        nargs="?",
        type=lambda name: _ALIASES.get(name, name),
        choices=TARGETS,
        help="default: each in turn",
    )
    parser.add_argument("--seconds", type=int, default=60, help="for each target (default: 60)")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input again")
    parser.add_argument(
        "--out", type=Path, default=CHECKOUT / "var/fuzz", help="for the corpus and the failures"
    )
    options = parser.parse_args()
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    if options.replay:
        if not options.target:
            parser.error("--replay needs the target")
        _load(options.target).check(options.replay.read_bytes())
        print("The input passes.")
        return 0
    if not importlib.util.find_spec("atheris"):
        parser.error("atheris is not installed; use `make fuzz`")
    failed = []
    for name in [options.target] if options.target else TARGETS:
        arguments = name, options.seconds, options.out / name
        process = multiprocessing.get_context("fork").Process(target=_fuzz, args=arguments)
        process.start()
        process.join()
        if process.exitcode:
            failed.append(name)
    print(f"Failed: {', '.join(failed)}" if failed else "Nothing failed.")
    return 1 if failed else 0


def _load(name: str) -> ModuleType:
    sys.path.insert(0, str(CHECKOUT / "plugin"))
    return importlib.import_module(f"tools.fuzz.{name}")


def _fuzz(name: str, seconds: int, folder: Path) -> None:
    import atheris

    with atheris.instrument_imports(include=["orthanc_conformance"]):
        target = _load(name)
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=30", "-rss_limit_mb=2048", "-max_len=16384"]
    output = [f"-artifact_prefix={folder}/", "-verbosity=0", "-print_final_stats=1"]
    print(f"Fuzzing {name} for {seconds} s", flush=True)

    def check(data: bytes) -> None:
        try:
            target.check(data)
        except Exception:
            # Some builds of atheris exit without saving the input.
            saved = folder / f"failure-{hashlib.sha256(data).hexdigest()[:12]}"
            saved.write_bytes(data)
            print(f"To run it again: python -m tools.fuzz {name} --replay {saved}", flush=True)
            raise

    def mutate(data: bytes, max_size: int, seed: int) -> bytes:
        if seed % 3 == 0:
            return bytes(atheris.Mutate(data, max_size))
        changed = target.mutate(data, lambda v: atheris.Mutate(v, len(v) + 80), random.Random(seed))
        return bytes(changed[:max_size])

    atheris.Setup([name, str(corpus), *limits, *output], check, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    sys.exit(main())
