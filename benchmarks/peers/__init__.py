"""Time to accuracy of wavesolve beside other solvers. README.md has the method and the settings."""


def main(names=None):
    """Print a Markdown table for each problem. `names` picks solvers and problems; the default is all."""
    # Imported here so that the solvers' processes, whose start-up is timed, do not pay for it.
    from .compare import compare

    compare(names or ())
