"""Text tables as people save them."""

import numpy as np
import pytest

import wavesolve as ws
from wavesolve.readers import read

T, X = 0.5 * np.arange(6), 0.25 * np.arange(5)
U = np.round(2000 * np.cos(5 * X - 3 * T[:, None] + 1), 4)
POINTS = np.column_stack([np.repeat(T, len(X)), np.tile(X, len(T)), U.ravel()])


def text(rows, separator=",", form="{:.4f}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in rows)


BARE, LONG = text(U), "t,x,u\n" + text(POINTS)
WIDE = "t," + text([X]) + text(np.c_[T, U])


@pytest.fixture
def table(tmp_path):
    def read_text(content, spacing=None):
        (tmp_path / "u.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "u.csv", spacing)

    return read_text


HABITS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "bars": lambda text: text.replace(",", " | "),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"').replace(".", ",")[:-1],
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "title": lambda text: f"Mesure n° 7\n\n{text}End of data\n".encode("cp1252"),
    "empty rows": lambda text: text.replace("\n", ",\n,,\n\n"),
    "pasted": lambda text: f"```\n{text}```".replace("-", "−").replace("5", "５"),
    "remarks": lambda text: text.replace("\n", ",checked\n"),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("layout", [BARE, LONG, WIDE], ids=["bare", "long", "wide"])
def test_habits_of_saving(table, layout, habit):
    u = table(HABITS[habit](layout), (0.5, 0.25) if layout is BARE else None).u
    assert u.dims == ("time", "x")
    for found, known in ((u, U), (u.time, T), (u.x, X)):
        np.testing.assert_array_equal(found, known)


LAYOUTS = {
    "fortran": text(U, "", "{:18.9E}").replace("E", "D"),
    "thousands": text(U, ";", "{:,.4f}"),
    "times first": text(np.c_[T, U]),
    "positions first": text([X]) + BARE,
    "numbered columns": "0,1,2,3,4\n" + BARE,
    "numbered rows and columns": ",0,1,2,3,4\n" + text(np.c_[range(6), U]),
    "a column for each frame": "x," + text([T]) + text(np.c_[X, U.T]),
    "points without a heading": text(POINTS, " "),
    "points in any order": "u,x [m],Time (s)\n" + text(POINTS[::-1, ::-1]),
    "blocks": "\n".join(f"# t = {t}\n" + text(np.c_[X, u], " ") for t, u in zip(T, U, strict=True)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(table, layout):
    u = table(LAYOUTS[layout], (0.5, 0.25)).u
    np.testing.assert_array_equal(
        u.T if layout in ("a column for each frame", "points in any order") else u, U
    )


def test_a_trace_at_uneven_times(table):
    t = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 80))
    modes = ws.resonances(table(text(np.c_[t, np.exp(-t / 5) * np.sin(3 * t)], " ", "{:.12f}")))
    np.testing.assert_allclose([modes.omega[0], modes.decay_rate[0]], [3, 0.2], rtol=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.replace("0.0000", "n/a", 1), "line 2: 'n/a' is not a number"),
        (text(U[:2]) + "#DIV/0!,1,2,3,4\n" + text(U[3:]), "line 3: '#DIV/0!' is not a number"),
        ("t,u\nabout 0,1.5\n1,2.5\n2,1.5\n3,0.5\n", "line 2: 'about 0' is not a number"),
        (WIDE + "Total,1,2,3,4,5\n", "line 8: 'Total' is not a number"),
        (BARE + "1,2\n", "line 7 has 2 number"),
        (LONG + "0,0,1\n", "31 rows for 6 values of time by 5 values of x"),
        ("1,234;2,345\n3,456;4,567\n", "decimals or thousands"),
        ("t,u\n0,1.5\nnan,2.5\n2,1.5\n", "line 3: a time or a position is missing"),
        ("t,x,u\n" + text(POINTS[:, :2]), "holds only the coordinates"),
        ("t," + text([X]) + text(np.c_[T, U[:, :-1]]), "column 6, at .*, has no values"),
        ("t,,0.25,0.5,0.75,1\n" + text(np.c_[T, U]), "column 2 has no position"),
        ("t,nan,0.25,0.5,0.75,1\n" + text(np.c_[T, U]), "line 1: 'nan' is not a number"),
        ("t,x,u\n", "no line of it is a row of numbers"),
    ],
)
def test_a_doubtful_table_is_refused(table, content, message):
    with pytest.raises(ws.InputError, match=message):
        table(content)
