"""`python -m regimap` is the `regimap` command."""

from regimap.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
