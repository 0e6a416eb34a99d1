"""hapcnp plot"""

from pathlib import Path
from typing import Annotated

import typer

from hapcnp.cli.options import INPUT_PANEL, OUTPUT_PANEL

EXAMPLE = "hapcnp plot calls --sample S0001 --region 1:3,200,000-3,600,000 -o S0001.pdf"

_WHAT = "What to draw"


def command(
    calls: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `hapcnp call` wrote.")],
    region: Annotated[
        str | None,
        typer.Option(
            "--region",
            metavar="PLACE",
            help="A region's id, CHROM:FIRST-LAST, a chromosome, a marker or a gene. Default: the whole genome for "
            "samples, else the most polymorphic region.",
            rich_help_panel=_WHAT,
        ),
    ] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(
            "--sample",
            metavar="ID",
            help="This sample's LRR and BAF, with its calls. Repeat it to compare samples.",
            rich_help_panel=_WHAT,
        ),
    ] = None,
    trio: Annotated[
        str | None, typer.Option("--trio", metavar="ID", help="This child below its parents.", rich_help_panel=_WHAT)
    ] = None,
    carriers: Annotated[
        bool, typer.Option("--carriers", help="The region's carriers as a heat map.", rich_help_panel=_WHAT)
    ] = False,
    genes: Annotated[
        Path | None,
        typer.Option("--genes", metavar="FILE", help="Genes to name: GTF, GFF or BED.", rich_help_panel=INPUT_PANEL),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A name ending in .png, .svg or .pdf. Default: a PNG file here, named for what it shows.",
            rich_help_panel=OUTPUT_PANEL,
        ),
    ] = None,
) -> None:
    """Draw the evidence: a region's clusters or, on request, its carriers, a sample or a trio."""
    from hapcnp.plots.request import plot

    path = plot(calls, output, samples=sample or (), trio=trio, region=region, carriers=carriers, genes=genes)
    typer.echo(f"Wrote {path}")
