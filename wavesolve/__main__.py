"""`python -m wavesolve` is the command `wavesolve`."""

from wavesolve.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
