"""`hapcnp call`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import hapcnp
from hapcnp.cli import options
from hapcnp_io.wording import count_label

EXAMPLE = "hapcnp call FinalReport.txt --markers SNP_Map.txt -o calls"


class Method(StrEnum):
    HMM = "hmm"
    HAPLOTYPE = "haplotype"
    COHORT = "cohort"


def _option(name: str, help: str, metavar: str | None = None, panel: str = options.METHOD_PANEL) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel)


MethodOption = Annotated[
    Method | None,
    _option("--method", "hmm, haplotype or cohort. Default: the most accurate that the cohort's size allows.", "NAME"),
]
Window = Annotated[int, _option("--window", "The haplotype window in markers; 1 is allele frequencies alone.", "N")]
Blocks = Annotated[Path | None, _option("--blocks", "Haplotype blocks, in place of sliding windows.", "BED")]
Regions = Annotated[Path | None, _option("--regions", "Known regions to genotype, beside those that are found.", "BED")]
Reference = Annotated[
    Path | None, _option("--reference", "Genotypes (VCF or PLINK) that lend haplotypes to a small study.", "PANEL")
]
Impute = Annotated[bool, _option("--impute", "Also genotype the panel's markers that the array lacks.")]
Refine = Annotated[
    Path | None, _option("--refine", "Start from another caller's calls: .rawcnv, BED or PLINK .cnv.", "CALLS")
]
SexChromosomes = Annotated[
    str | None,
    _option(
        "--sex-chromosomes", "Which chromosomes they are, such as X=23,Y=24, or none.", "LIST", options.INPUT_PANEL
    ),
]
Genes = Annotated[
    Path | None,
    _option("--genes", "Name the genes under each call, from a GTF, GFF or BED.", "FILE", options.OUTPUT_PANEL),
]
Write = Annotated[
    list[str] | None,
    _option(
        "--write", "One more format to write; `hapcnp plugins` lists them. Repeatable.", "FORMAT", options.OUTPUT_PANEL
    ),
]


def command(
    inputs: options.Inputs,
    output: options.OutputFolder,
    markers: options.Markers = None,
    samples: options.Samples = None,
    fasta: options.Fasta = None,
    format: options.Format = None,
    sex_chromosomes: SexChromosomes = None,
    method: MethodOption = None,
    window: Window = 5,
    blocks: Blocks = None,
    regions: Regions = None,
    reference: Reference = None,
    impute: Impute = False,
    refine: Refine = None,
    genes: Genes = None,
    write: Write = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Call allele-specific copy number across a cohort."""
    result = hapcnp.call(
        inputs,
        output,
        markers=markers,
        samples=samples,
        fasta=fasta,
        format=format,
        method=method.value if method else None,
        window=window,
        blocks=blocks,
        regions=regions,
        reference=reference,
        impute=impute,
        refine=refine,
        sex_chromosomes=sex_chromosomes,
        genes=genes,
        write=write or (),
        threads=threads,
        memory=memory,
        scheduler=scheduler,
    )
    typer.echo(_summary(result))


def _summary(result: "hapcnp.CallResult") -> str:
    shared = sum(region.shared for region in result.regions)
    doubtful = sum(bool(region.filters) for region in result.regions)
    regions = count_label(len(result.regions), "region")
    rows = [
        (count_label(len(result.segments), "CNV"), "segments.bed"),
        (f"{regions}: {shared:,} shared, {doubtful:,} not to be trusted", "regions.vcf.gz"),
        (f"CNP genotypes at {count_label(len(result.markers), 'marker')}", "markers.vcf.gz"),
        (f"{len(result.flagged):,} of {count_label(len(result.samples), 'sample')} flagged by QC", "samples.tsv"),
        (f"{count_label(len(result.dropped), 'marker')} left out", "dropped.tsv"),
    ]
    if result.refined is not None:
        rows.append((", ".join(f"{count:,} {outcome}" for outcome, count in result.refined.items()), "refined.tsv"))
    rows.append(("Start with the report", "report.html"))
    width = max(len(text) for text, _ in rows)
    lines = (f"  {text:{width}}  {result.folder / name}" for text, name in rows)
    return "\n".join([f"Called with the {result.method} method:", *lines])
