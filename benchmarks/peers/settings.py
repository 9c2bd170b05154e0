"""The fastest settings found for each solver that meet the target. README.md gives the reasons."""

from typing import NamedTuple


class Solver(NamedTuple):
    title: str
    packages: tuple[str, ...]  # what must be installed
    methods: dict[str, dict[str, dict]]  # problem -> method -> the arguments of `prepare` in with_NAME.py
    threads: tuple[int, ...] = (1, 2)


SOLVERS = {
    "wavesolve": Solver(
        "wavesolve",
        ("wavesolve",),
        {
            "packet": {"automatic": {"shape": (128, 32)}},
            "cubic": {
                "automatic": {"shape": (160, 160)},
                "tuned step": {"shape": (160, 160), "steps": 30},
            },
        },
    ),
    "numpy": Solver(
        "numpy script",
        ("numpy", "scipy"),
        {
            "packet": {"exact": {"shape": (112, 32)}},
            "cubic": {
                "splitting of order 6": {"shape": (160, 160), "order": 6, "steps": 30},
                "Strang splitting": {"shape": (160, 160), "order": 2, "steps": 5100},
            },
        },
    ),
    "devito": Solver(
        "Devito",
        ("devito",),
        {
            "packet": {
                "Nyström of order 6": {
                    "shape": (232, 40),
                    "space_order": 24,
                    "order": 6,
                    "steps": 88,
                    "wrap_x": True,
                },
                "leapfrog": {
                    "shape": (304, 48),
                    "space_order": 16,
                    "order": 2,
                    "steps": 96_000,
                    "wrap_x": True,
                },
            },
            "cubic": {
                "Nyström of order 6": {"shape": (264, 264), "space_order": 16, "order": 6, "steps": 40},
                "leapfrog": {"shape": (288, 288), "space_order": 16, "order": 2, "steps": 21_000},
            },
        },
    ),
    "pypde": Solver(
        "py-pde",
        ("py-pde", "rocket-fft"),
        {
            "packet": {"spectral, DOP853": {"shape": (112, 32), "tol": 1e-8}},
            "cubic": {"spectral, DOP853": {"shape": (160, 160), "tol": 1e-8}},
        },
    ),
    "dedalus": Solver(
        "Dedalus",
        ("dedalus",),
        {
            "packet": {
                "CNAB2, extrapolated": {
                    "shape": (112, 34),
                    "stepper": "CNAB2",
                    "steps": (175, 200, 250, 300, 350, 500),
                }
            },
            "cubic": {"SBDF4": {"shape": (160, 160), "stepper": "SBDF4", "steps": 1350}},
        },
        threads=(1,),
    ),
}
