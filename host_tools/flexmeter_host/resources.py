"""Finds the files of deploy/, in a checkout and in an installed package alike."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def deploy_file(name: str) -> Path:
    packaged = _PACKAGE / "deploy"
    return (packaged if packaged.is_dir() else _PACKAGE.parents[1] / "deploy") / name
