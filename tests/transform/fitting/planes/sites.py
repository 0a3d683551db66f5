"""Simulated building sites, and `model plane` run in this process."""

import re

import numpy as np

from tests.support.command import invoke

LOCAL = np.random.default_rng(1).uniform((0, 0, 0), (300, 200, 40), (14, 3)).round(3)


def helmert(points, scale=1.00002, gon=37.5):
    (y, x, h), (a, b) = (
        np.transpose(points),
        scale * np.array([np.cos(gon * np.pi / 200), np.sin(gon * np.pi / 200)]),
    )
    return np.array([2_634_000 + a * y + b * x, 1_127_000 - b * y + a * x, 650 + h]).T


def write_control(path, source, target, header="name,E1,N1,H1,E2,N2,H2"):
    rows = np.hstack([source, target])
    if source.shape[1] == 2:
        header = "name,E1,N1,E2,N2"
    path.write_text(
        "\n".join([header, *(f"P{n}," + ",".join(f"{x:.6f}" for x in row) for n, row in enumerate(rows))])
    )
    return path


def plane(*arguments):
    done = invoke("model", "plane", *arguments)
    assert done.exit_code == 0, done.output
    return done


def parameter(text, name):
    """Its value and its standard deviation."""
    return tuple(map(float, re.search(rf"(?m)^  {name} +(\S+) ± (\S+)", text).groups()))
