"""Installing a package of features for one test, without pip."""

from authmw.app import discovery


def announce(monkeypatch, folder, package, entry_points):
    """Write the metadata that pip would, for a package in a folder. Each entry point is a line."""
    about = folder / f"{package}-1.0.dist-info"
    about.mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("\n".join(["[authmw.features]", *entry_points]))
    monkeypatch.syspath_prepend(folder)
    discovery.built_in.cache_clear()
