"""`regimap models`."""

import argparse
import tomllib

from regimap.builtin import built_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def main(args: argparse.Namespace) -> int:
    """List each built-in model with its variables, its source and its sweeps."""
    models, sweeps = (
        {name: tomllib.loads(path.read_text("utf-8")) for name, path in built_in(folder).items()}
        for folder in ("models", "sweeps")
    )
    for name, model in models.items():
        print(f"{name}: {model.get('title', '')} ({model['kind']})")
        rows = {
            "state": ", ".join(model["state"]),
            "parameters": ", ".join(model.get("parameters", ())),
            "sweeps": ", ".join(key for key, sweep in sweeps.items() if sweep["model"] == name),
            "source": model.get("source"),
        }
        for key, text in rows.items():
            if text:
                print(f"  {key:<11} {text}")
    return 0
