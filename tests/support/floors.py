"""Write pins for the lowest versions that setup.cfg allows: python -m tests.support.floors FILE"""

import sys
from configparser import ConfigParser
from pathlib import Path

from packaging.requirements import Requirement

FOR_DEVELOPERS = ("test", "bench", "docs", "lint")


def pins():
    config = ConfigParser(interpolation=None)
    config.read(Path(__file__).parents[2] / "setup.cfg", encoding="utf-8")
    extras = config["options.extras_require"]
    lists = [config["options"]["install_requires"]]
    lists += [extras[name] for name in extras if name not in FOR_DEVELOPERS]
    for line in filter(None, "\n".join(lists).splitlines()):
        if ">=" not in [one.operator for one in Requirement(line).specifier]:
            sys.exit(f"setup.cfg gives no lowest version for {line}.")
        yield line.replace(">=", "==", 1)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("".join(f"{pin}\n" for pin in pins()), encoding="utf-8")
