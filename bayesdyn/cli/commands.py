"""The subcommands. Exit codes: 0 done, 2 bad input, 3 done but not converged."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import bayesdyn
from bayesdyn import registry
from bayesdyn.cli import inputs
from bayesdyn.errors import ConvergenceWarning, DataError, Error

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="Bayesian estimation of dynamic structural models, and counterfactuals with bands.\n\n"
    "Exit codes: 0 done, 2 bad input, 3 done but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Study = Annotated[str, Argument(metavar="STUDY", help=f"One of: {', '.join(registry.names())}.")]
Data = Annotated[
    Path, Argument(metavar="FILE", help="The panel, or a folder with a file named for each table.")
]
Saved = Annotated[Path, Argument(metavar="FIT", help="A file written by `bayesdyn fit`.")]
Classes = Annotated[int, Option(help="The number of latent classes.")]
Tables = Annotated[list[str] | None, Option(metavar="NAME=FILE", help="A further table.")]
Columns = Annotated[list[str] | None, Option(metavar="NAME=YOURS", help="Your name for a column.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="SETTING=VALUE", help="Such as discount=0.95.")
]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Draws = Annotated[int | None, Option(help="Per chain. By default, until the chains converge.")]
Tune = Annotated[int | None, Option(help="Warm-up draws per chain.")]
Chains = Annotated[int, Option(help="The number of chains.")]
Used = Annotated[int, Option(help="The number of posterior draws to use.")]
Cores = Annotated[int | None, Option(help="Threads to use here. By default, one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Resume = Annotated[Path | None, Option(metavar="DIR", help="Keep finished parts, and resume.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bayesdyn {bayesdyn.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _check_out(out: Path, *sources: Path | None) -> None:
    from bayesdyn.tables.paths import check_writable

    if check_writable(out) in [source.resolve() for source in sources if source]:
        raise DataError(f"Writing {out} would destroy an input. Choose another path.")


def _show(table: Any, notes: list[str] | None = None) -> None:
    for note in notes or ():
        print(f"Note: {note}")
    print(table.to_string(float_format="{:.5g}".format))


def _finish(fit: Any, *written: Path) -> None:
    print(f"Wrote {', '.join(map(str, written))}.")
    if not fit.converged:
        print("The fit has NOT converged.", *fit.problems, sep="\n", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)


def _write_effects(fit: Any, table: Any, out: Path) -> None:
    from bayesdyn.tables import write_table

    write_table(table if fit.converged else table.assign(converged=False), out)
    _show(table)


@app.command()
def demo(
    study: Study = "enforcement",
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")] = Path("out/demo"),
    seed: Seed = 1,
) -> None:
    """Simulate a panel, fit it, solve the policies and write a report."""
    _check_out(out / "fit.nc")
    model = registry.study(study).demo(seed)
    model.caveats.append("The data are simulated.")
    print(f"Simulated data: {model}")
    inputs.write_tables({name: t.frame for name, t in model.tables.items()}, out / "simulated")
    fitted = model.fit(seed=seed)
    fitted.save(out / "fit.nc")
    _show(fitted.summary(), fitted.notes)
    effects = fitted.counterfactual(seed=seed)
    _write_effects(fitted, effects.summary(), out / "effects.csv")
    fitted.report(out / "report.html", effects, seed=seed)
    _finish(fitted, *(out / n for n in ("simulated", "fit.nc", "effects.csv", "report.html")))


@app.command()
def simulate(
    study: Study,
    out: Annotated[Path, Option(metavar="FILE", help="A folder, if there are several tables.")],
    units: Annotated[int | None, Option(help="By default, the paper's number.")] = None,
    periods: Annotated[int | None, Option(help="By default, the paper's number.")] = None,
    seed: Seed = 1,
) -> None:
    """Write data simulated at the published estimates."""
    tables = registry.study(study).simulate(units=units, periods=periods, seed=seed)
    print(f"Wrote simulated data to {', '.join(map(str, inputs.write_tables(tables, out)))}.")


@app.command()
def check(
    study: Study, file: Data, table: Tables = None, column: Columns = None, set_: Settings = None
) -> None:
    """Read and describe a file, and fit nothing."""
    model = inputs.build_model(study, file, 1, table, column, set_)
    read = [note for t in model.tables.values() for note in t.notes]
    for checked in model.tables.values():
        print(checked.describe())
    for note in [*model.notes, *model.caveats]:
        if not note.endswith(tuple(read)):
            print(f"Note: {note}")
    print("The data can be fitted.")


@app.command()
def fit(
    study: Study,
    file: Data,
    out: Annotated[Path, Option(metavar="FILE", help="Where to save the fit, such as fit.nc.")],
    classes: Classes = 1,
    draws: Draws = None,
    tune: Tune = None,
    chains: Chains = 4,
    seed: Seed = 1,
    target_accept: Annotated[float | None, Option(help="Higher takes shorter steps.")] = None,
    table: Tables = None,
    column: Columns = None,
    set_: Settings = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    checkpoint: Resume = None,
) -> None:
    """Sample the posterior and save it."""
    _check_out(out, file, *map(Path, inputs.pairs("--table", table).values()))
    model = inputs.build_model(study, file, classes, table, column, set_)
    with inputs.cluster(scheduler) as client:
        where = {"cores": cores, "client": client, "checkpoint": checkpoint}
        fitted = model.fit(draws, tune, chains, seed, target_accept=target_accept, **where)
    fitted.save(out)
    _show(fitted.summary(), fitted.notes)
    _finish(fitted, out)


@app.command()
def counterfactual(
    saved: Saved,
    out: Annotated[Path, Option(metavar="FILE", help="The table to write, such as effects.csv.")],
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="By default, all that apply.")
    ] = None,
    draws: Used = 200,
    seed: Seed = 1,
    prob: Annotated[float, Option(help="The probability of a band.")] = 0.9,
    predictive: Annotated[bool, Option("--predictive", help="Bands for what is realised.")] = False,
    by: Annotated[str | None, Option(help="A group such as sector, or paths.")] = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve policies draw by draw, and write their bands."""
    from bayesdyn import limits
    from bayesdyn.tables.write import check_table_path

    _check_out(out, saved)
    check_table_path(out)
    limits.probability(prob)
    fitted = bayesdyn.load(saved)
    with inputs.cluster(scheduler) as client:
        effects = fitted.counterfactual(policy, draws, seed, predictive, cores=cores, client=client)
    _write_effects(fitted, effects.summary(prob, by), out)
    _finish(fitted, out)


@app.command()
def report(
    saved: Saved,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write, such as report.html.")],
    draws: Used = 200,
    seed: Seed = 1,
) -> None:
    """Write a self-contained HTML report."""
    _check_out(out, saved)
    fitted = bayesdyn.load(saved)
    fitted.report(out, draws=draws, seed=seed)
    _finish(fitted, out)


@app.command()
def calibrate(
    study: Study,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Your data. By default, a simulated design.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A folder for the table and the rank plot.")
    ] = None,
    replications: Annotated[int, Option(help="Panels to simulate and fit.")] = 100,
    classes: Classes = 1,
    draws: Draws = None,
    tune: Tune = None,
    seed: Seed = 1,
    table: Tables = None,
    column: Columns = None,
    set_: Settings = None,
    cores: Cores = None,
    scheduler: Scheduler = None,
    checkpoint: Resume = None,
) -> None:
    """Check that bands hold the truth as often as they claim. Exits with 3 if they do not."""
    from bayesdyn.tables.paths import atomic

    if out:
        _check_out(out / "coverage.csv")
    if file:
        model = inputs.build_model(study, file, classes, table, column, set_)
    elif classes != 1 or table or column or set_:
        raise DataError("--classes, --table, --column and --set need a FILE. Give one.")
    else:
        model = registry.study(study).calibration(seed)
    with inputs.cluster(scheduler) as client:
        where = {"cores": cores, "client": client, "checkpoint": checkpoint}
        result = model.calibrate(replications, seed, draws=draws, tune=tune, **where)
    _show(result.coverage())
    _show(result.summary())
    if out:
        written = inputs.write_tables({"coverage": result.summary(), "ranks": result.ranks}, out)
        with atomic(out / "ranks.png") as temporary:
            result.plot().savefig(temporary)
        print(f"Wrote {', '.join(map(str, [*written, out / 'ranks.png']))}.")
    if not result.passed:
        raise typer.Exit(NOT_CONVERGED)


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The tables and the exit code say it.
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            app(prog_name="bayesdyn")
        except Error as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
