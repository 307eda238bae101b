"""One target under atheris. Nothing of authmw's may be imported before it is instrumented."""

import sys
from pathlib import Path

import atheris

from tests.fuzz.target import FOUND, as_bytes


def fuzz(name, seconds, scratch):
    with atheris.instrument_imports(include=["authmw"]):
        from tests.fuzz.targets import TARGETS
    target, found = TARGETS[name], FOUND / name
    corpus, words = Path(scratch, "corpus"), Path(scratch, "words")
    corpus.mkdir()
    found.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (corpus / str(number)).write_bytes(as_bytes(seed))
    escaped = ("".join(f"\\x{byte:02x}" for byte in as_bytes(word)) for word in target.words)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    flags = {
        "max_total_time": seconds,
        "max_len": 512,
        "timeout": 20,
        "dict": words,
        "artifact_prefix": f"{found}/",
        "verbosity": 0,
        "print_final_stats": 1,
    }
    options = [f"-{flag}={value}" for flag, value in flags.items()]
    atheris.Setup([sys.argv[0], *options, str(corpus), str(found)], target.check)
    atheris.Fuzz()


if __name__ == "__main__":
    fuzz(*sys.argv[1:])
