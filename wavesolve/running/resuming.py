"""Matching a call against the file that it resumes, and finding the checkpoint to go on from."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from wavesolve._types import Record
from wavesolve.errors import InputError, warn
from wavesolve.io.checkpoint import Checkpoint, DamagedCheckpoint, checkpoint_path
from wavesolve.io.layout import MAPS_UNTIL, Layout, Readable
from wavesolve.io.stores import is_untouched_run
from wavesolve.running import format1
from wavesolve.running.fingerprint import Fingerprint, is_same_run
from wavesolve.running.reductions import Reductions
from wavesolve.running.schedule import Schedule
from wavesolve.running.variables import Sampling, Variables

if TYPE_CHECKING:
    import xarray as xr

    from wavesolve.running.engine import Engine

_MOST_NAMED = 6
FROM_THE_START: Record = {"frames": 0, "samples": 0, "step": 0.0, "seconds": 0.0}


def _refusal(path: Path, reason: str) -> InputError:
    return InputError(
        f"resume: {path} {reason}. Give what it was run with, another output, or overwrite=True"
    )


@dataclass(frozen=True)
class Earlier:
    """What the file that is resumed says of its run's input, in today's schema. Every rank has a copy."""

    path: Path
    equation: Record
    grid: Record
    identity: Record
    #: The attribute `identity` as it stands, which the file's checkpoints repeat.
    stamp: Record
    #: The method that ran.
    method: str

    @classmethod
    def of(cls, path: Path, store: Readable) -> Earlier:
        attrs = store.layout.attrs
        if not is_untouched_run(store) or not {"identity", "dt", "method"} <= set(attrs):
            raise InputError(
                f"resume: {path} was not written by wavesolve, or was saved again by another program; "
                "choose another output"
            )
        with _reading(path):
            equation, grid, stamp = (
                dict(json.loads(attrs[name])) for name in ("equation", "grid", "identity")
            )
            if "schema" in stamp:
                return cls(path, equation, grid, stamp, stamp, attrs["method"])
            return cls(
                path,
                format1.migrated_equation(equation),
                grid,
                format1.migrated(stamp),
                stamp,
                attrs["method"],
            )

    @property
    def time_unit(self) -> float:
        with _reading(self.path):
            return float(self.identity["time_unit"])

    def goes_on_with(self, method: str) -> bool:
        """Whether a call with this `method` asks for the one that ran.

        What "auto" picks depends on the release and on the free memory, so a run keeps its first choice.
        """
        with _reading(self.path):
            settings = self.identity["settings"]
            was_automatic = settings["method"] == "auto" or self.method in format1.automatic_methods(
                settings["tol"]
            )
        return method == self.method or (method == "auto" and was_automatic)

    def check_same_input(self, given: Fingerprint, method: str) -> None:
        """`method` is the one that the call would run."""
        identity = self.identity
        if self.goes_on_with(given.settings.method):
            identity = identity | {"settings": identity["settings"] | {"method": given.settings.method}}
        with _reading(self.path):
            found = given.differences(self.equation, self.grid, identity)
        if not found and "schema" not in self.stamp:
            found = format1.differences(self.stamp, given)
        _refuse_differences(self.path, found)
        if method != self.method:
            raise InputError(
                f"resume: {self.path} was run with the method {self.method!r}, which cannot run here; "
                "give it as method= to see why, or use another output or overwrite=True"
            )
        if "schema" not in self.stamp and format1.has_corrected_points(given.problem):
            warn(
                f"resume: {self.path} was begun by a release that got sources and probes beside a jump in "
                "the medium wrong, and this run has one; run it again with overwrite=True"
            )


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"resume: {path} has a damaged attribute `identity`, `equation` or `grid`; choose another output"
        ) from None


def _refuse_differences(path: Path, found: list[str]) -> None:
    if found:
        more = f"; and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        raise _refusal(path, f"holds a different run: {'; '.join(found[:_MOST_NAMED])}{more}")


def check_same_output(path: Path, earlier: Readable, variables: Variables) -> None:
    _refuse_differences(path, _other_output(earlier, variables.layout, variables.sampling))


def _other_output(earlier: Readable, layout: Layout, sampling: Sampling | None) -> list[str]:
    def summary(layout: Layout) -> Record:
        frames = {
            name: v for name, v in layout.variables.items() if layout.in_records(name) and name != "time"
        }
        clock = layout.variables.get("probe_time")
        return {
            "variables": ", ".join(sorted(frames)) or "none",
            "dtype": next((v.dtype.name for v in frames.values() if v.dims[1:] not in ((), ("k",))), None),
            "stride": layout.attrs.get("stride"),
            "the number of probes": layout.sizes.get("probe", 0),
            "probes' every": clock and clock.attrs.get("every"),
        }

    old, new = summary(earlier.layout), summary(layout)
    found = [f"{key} was {old[key]} and is now {new[key]}" for key in old if old[key] != new[key]]
    if sampling and not found:
        names = [name for name, v in layout.variables.items() if v.dims == ("probe",)]
        points = np.stack([earlier.read(name) for name in names], axis=1)
        if not np.allclose(points, sampling.points, rtol=0, atol=1e-14 * np.abs(points).max()):
            found.append("the points of the probes differ")
    return found


def held_times(earlier: Readable) -> np.ndarray:
    """The times of the file's frames, without any last ones that a power cut has left blank."""
    times = earlier.read("time")
    signs = np.sign(np.diff(times))
    wrong = np.flatnonzero((signs != signs[:1]) | (signs == 0))
    return times[: wrong[0] + 1] if wrong.size else times


def merge(path: Path, held: np.ndarray, schedule: Schedule) -> tuple[np.ndarray, int]:
    """The times of the finished run's frames, and how many of those the file has."""
    asked = schedule.array()
    if not held.size:
        return asked, 0
    frames = f"has {len(held)} frames from t = {held[0]:g} to {held[-1]:g}"
    if schedule.even:
        shared = min(len(held), len(asked))
        agree = schedule.same(held[:shared], asked[:shared])
        kept = shared if agree.all() else int(agree.argmin())
        if kept == shared:
            return asked, kept
        last = kept == len(held) - 1
        if last and kept and min(asked[kept - 1 : kept + 1]) < held[-1] < max(asked[kept - 1 : kept + 1]):
            return asked, kept  # the file ends unevenly, where a longer run has no frame
        raise _refusal(
            path,
            f"{frames}, and its frame {kept} is at {held[kept]:g}, where save_every and t_end now put it at "
            f"{asked[kept]:g} (to go on at another interval, list the further frames in times=)",
        )

    if schedule.argument == "t_end":
        asked = asked[-1:]
    ends = next((times for times in (held, asked) if len(times) > 1), np.array([held[0], asked[0]]))
    direction = np.sign(ends[-1] - ends[0]) or 1.0
    if len(asked) > 1 and np.sign(asked[-1] - asked[0]) != direction:
        raise _refusal(path, f"{frames}, and times runs the other way")
    further = (direction * asked > direction * held[-1]) & ~schedule.same(asked, held[-1])
    passed = asked[~further]
    nearest = Schedule(held, origin=schedule.origin).nearest(passed)
    if (missing := passed[~schedule.same(held[nearest], passed)]).size:
        raise _refusal(path, f"{frames}, but none at {missing[0]:g}, which {schedule.argument} asks for")
    if not further.any():
        return held[: nearest[-1] + 1], int(nearest[-1]) + 1
    return np.concatenate([held, asked[further]]), len(held)


def frames_with_maps(path: Path, earlier: Readable, schedule: Schedule, kept: int) -> int:
    """How many of the `kept` frames can stay, given that the reductions over time must end with the run."""
    until, end = earlier.layout.attrs.get(MAPS_UNTIL), schedule.ends[1]
    if until is None or kept < len(schedule) or schedule.same(until, end):
        return kept
    if kept < earlier.layout.sizes["time"]:
        raise _refusal(path, f"goes on beyond t = {end:g}, so its reductions over time cover more than that")
    return kept - 1


def check_same_samples(path: Path, earlier: Readable, schedule: Schedule, sample_times: np.ndarray) -> None:
    """The probes' interval is known to agree, but a run that now turns round starts sampling elsewhere."""
    if sample_times.size:
        old = earlier.read("probe_time", (slice(2),))[: len(sample_times)]
        if not schedule.same(old, sample_times[: len(old)]).all():
            raise _refusal(path, "has samples of the probes at other times than these frames pass")


def restore(
    path: Path, engine: Engine, reductions: Reductions, identity: Record, schedule: Schedule, kept: int
) -> Record:
    """Put the engine at the latest checkpoint that lies on its way, and return that checkpoint's notes.

    With none, the engine stays at the start, and the frames that the file has are computed again.
    """
    comm = engine.problem.domain.comm
    for closing in (True, False):
        place = checkpoint_path(path, closing=closing)
        if not (seen := comm.sum(float(place.exists()))):
            continue
        if seen < comm.size:
            raise InputError(f"resume: not all ranks can see {place}; put it in a folder that they share")
        try:
            checkpoint = Checkpoint(place)
        except DamagedCheckpoint:
            warn(f"resume: the checkpoint {place} is damaged, so the work that it held is done again")
            continue
        try:
            notes = checkpoint.notes
            if not is_same_run(notes["identity"], identity):
                warn(f"resume: the checkpoint {place} belongs to another run, so it is not used")
            elif _is_on_the_way(notes, schedule, kept, closing):
                read = functools.partial(checkpoint.read, slab=engine.problem.domain.slab)
                engine.restore(notes["engine"], read)
                reductions.restore(notes.get("maps", {}), read)
                return notes
        finally:
            checkpoint.close()
    return FROM_THE_START


def _is_on_the_way(notes: Record, schedule: Schedule, kept: int, closing: bool) -> bool:
    frames, t, times = notes["frames"], notes["t"], schedule.array()
    if frames > kept or (frames and not schedule.same(notes["last_frame"], times[frames - 1])):
        return False
    start, target = times[frames - 1] if frames else schedule.origin, times[frames]
    if closing:
        return bool(notes["next_frame"] == target)
    return bool(schedule.same(t, start) or min(start, target) < t < max(start, target))


def first_part(dataset: xr.Dataset, times: np.ndarray, samples: int) -> xr.Dataset:
    """As much as was asked for of a file that may go further."""
    part = dataset.isel(time=slice(len(times)), probe_time=slice(samples), missing_dims="ignore")
    part = part.assign_coords(time=("time", times, part["time"].attrs))  # equal to rounding
    part.set_close(dataset.close)
    return part
