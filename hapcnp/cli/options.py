"""Options that several commands take, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

INPUT_PANEL = "Input"
METHOD_PANEL = "Method"
OUTPUT_PANEL = "Output"
RUNNING_PANEL = "Running"

Inputs = Annotated[
    list[Path],
    Argument(metavar="INPUT...", show_default=False, help="Files, folders or a store. The format is detected."),
]
OutputFolder = Annotated[
    Path, Option("--output", "-o", metavar="DIR", help="The folder to write into.", rich_help_panel=OUTPUT_PANEL)
]
OutputFile = Annotated[
    Path, Option("--output", "-o", metavar="OUT", help="The name to write to.", rich_help_panel=OUTPUT_PANEL)
]
Markers = Annotated[
    list[Path] | None,
    Option(
        "--markers",
        metavar="FILE",
        help="Positions and alleles: a SNP map, manifest, annotation, PFB, bim, or any table with name, chromosome "
        "and position. Repeat it for several files.",
        rich_help_panel=INPUT_PANEL,
    ),
]
Samples = Annotated[
    Path | None,
    Option(
        "--samples",
        metavar="FILE",
        help="Sex, parents and batch: a fam, psam, sample sheet or table.",
        rich_help_panel=INPUT_PANEL,
    ),
]
Fasta = Annotated[
    Path | None,
    Option(
        "--fasta",
        metavar="FILE",
        help="The reference genome, to tell which allele is REF.",
        rich_help_panel=INPUT_PANEL,
    ),
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="The format of the input, in place of detection. `hapcnp plugins` lists the names.",
        rich_help_panel=INPUT_PANEL,
    ),
]
Threads = Annotated[
    int | None,
    Option(
        "--threads",
        metavar="N",
        min=1,
        help="Threads to use. Default: the cores that the process may use.",
        rich_help_panel=RUNNING_PANEL,
    ),
]
Memory = Annotated[
    str | None,
    Option(
        "--memory",
        metavar="SIZE",
        help="Working memory for all threads together, or for each Dask worker, such as 4G. "
        "Default: 256M a thread, or what one partition needs.",
        rich_help_panel=RUNNING_PANEL,
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster with this scheduler address or scheduler file.",
        rich_help_panel=RUNNING_PANEL,
    ),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Log only warnings and errors.", rich_help_panel=RUNNING_PANEL)]
Verbose = Annotated[
    bool,
    Option("--verbose", "-v", help="Log every stage, and the traceback of a fault.", rich_help_panel=RUNNING_PANEL),
]
