"""MP4 films, decoded again by ffmpeg."""

import json
import subprocess

import numpy as np
import pytest

import wavesolve as ws
from wavesolve.cli import main


def decoded(path):
    """The stream's description, and its pictures as an array (frame, row, column, colour)."""
    probe = ["ffprobe", "-v", "error", "-show_streams", "-of", "json", path]
    (stream,) = json.loads(subprocess.check_output(probe))["streams"]
    raw = subprocess.check_output(
        ["ffmpeg", "-v", "error", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    )
    return stream, np.frombuffer(raw, np.uint8).reshape(-1, stream["height"], stream["width"], 3).astype(int)


@pytest.mark.parametrize("across", [{}, {"y": (-3, 3, 8)}, {"y": (-3, 3, 8), "z": (0, 5, 4)}])
def test_an_mp4_shows_every_frame_of_a_pulse_that_moves_to_the_right(across, tmp_path):
    grid, run = ws.Grid(x=(-10, 10, 96), **across), tmp_path / "run.nc"
    ws.solve(ws.Wave(), grid, "exp(-x^2)", "2*x*exp(-x^2)", t_end=4, save_every=1, output=run).close()
    assert main(["animate", str(run), "-o", str(tmp_path / "a film.mp4"), "--fps", "2.5"]) == 0
    stream, pictures = decoded(tmp_path / "a film.mp4")
    assert (stream["codec_name"], stream["pix_fmt"]) == ("h264", "yuv420p")  # what browsers play
    assert (len(pictures), stream["r_frame_rate"]) == (5, "5/2")
    coloured = np.sum(np.ptp(pictures, axis=3) > 60, axis=1)
    moving = (coloured - coloured.min(axis=0))[
        :, : stream["width"] // (3 if "z" in across else 1)
    ]  # the first panel
    assert np.diff(moving @ np.arange(moving.shape[1]) / moving.sum(axis=1)).min() > 5  # pixels
