"""Where the built-in models, sweeps and Dask defaults are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout keeps them at its top, where users edit.
ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parents[1]


def built_in(folder: str) -> dict[str, Path]:
    """Return the TOML files of a shipped folder, by name."""
    return {path.stem: path for path in sorted((ROOT / folder).glob("*.toml"))}
