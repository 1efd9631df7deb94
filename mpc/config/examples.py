"""The site files that ship in the package."""

from importlib.resources import files


def example_text(name: str) -> str:
    return (files("mpc") / "examples" / f"{name}.toml").read_text(encoding="utf-8")
