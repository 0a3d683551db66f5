"""`epochcaster model adjust`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ntrip.cli.model.options import check_output


def adjust(
    sections: Annotated[Path, Argument(metavar="SECTIONS", help="CSV: from, to, dh, epoch.")],
    benchmarks: Annotated[
        Path, Argument(metavar="BENCHMARKS", help="CSV: station, lat and lon or E and N, gravity, height.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The CSV of heights and velocities to write.")],
    fix: Annotated[
        str | None, Option(metavar="BENCHMARK", help="Datum: this benchmark keeps its height.")
    ] = None,
    no_net_translation: Annotated[
        str | None, Option(metavar="BENCHMARK,...", help="Datum: these keep their heights on average.")
    ] = None,
    epoch: Annotated[
        str | None, Option(metavar="YEAR", help="The epoch of the heights. Default: the sections' mean.")
    ] = None,
    sigma: Annotated[
        float, Option(metavar="MM", help="Of 1 km of levelling, for sections that state none.")
    ] = 1.0,
    max_sigma: Annotated[
        float, Option(metavar="MM/YR", help="A velocity that is known worse counts as not determined.")
    ] = 5.0,
    gravity: Annotated[
        Path | None, Option(help='A grid from "model quasigeoid --gravity", for benchmarks that have none.')
    ] = None,
    loops: Annotated[Path | None, Option(help="A CSV to write the loop closures to.")] = None,
    residuals: Annotated[Path | None, Option(help="A CSV to write each section's residual to.")] = None,
    encoding: Annotated[str | None, Option(help="The tables' encoding, such as cp1250.")] = None,
) -> None:
    """Adjust repeated levelling to geopotential numbers, normal heights and velocities."""
    from transform.epochs import parse_epoch
    from transform.fitting.levelling import adjustment, results
    from transform.fitting.levelling.files import read_network
    from transform.fitting.levelling.loops import closures
    from transform.grids.geotiff import read_grid

    outputs = [path for path in (output, loops, residuals) if path]
    for path in outputs:
        check_output(path, (".csv",), [sections, benchmarks])
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise typer.BadParameter("--output, --loops and --residuals each need a file of their own")
    if bool(fix) == bool(no_net_translation):
        raise typer.BadParameter("give the datum with either --fix or --no-net-translation")
    if not (0.01 <= sigma <= 100 and 0.1 <= max_sigma <= 1000):
        raise typer.BadParameter("--sigma takes 0.01 to 100 mm, and --max-sigma 0.1 to 1000 mm/yr")
    reference_epoch = None if epoch is None else parse_epoch(epoch)

    datum = no_net_translation.split(",") if no_net_translation else [str(fix)]
    network = read_network(
        sections, benchmarks, datum, sigma, encoding, read_grid(gravity) if gravity else None
    )
    result = adjustment.adjust(network, reference_epoch, max_sigma)
    closed = closures(result.network, result.rate_gpu_yr)
    results.write_benchmarks(output, result)
    if loops:
        results.write_loops(loops, result, closed)
    if residuals:
        results.write_residuals(residuals, result)
    if gravity:
        print(f"{network.modelled_gravity} benchmarks take their gravity from {gravity}.")
    print("\n".join(results.describe(result, closed)))
