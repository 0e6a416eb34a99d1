"""`hapcnp predict`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import hapcnp
from hapcnp.cli import options
from hapcnp_io.wording import count_label

EXAMPLE = "hapcnp predict tags/rules.tsv cohort.bed -o predicted.vcf.gz"


def command(
    rules: Annotated[Path, options.argument("RULES", "The rules.tsv of `hapcnp tag`, or its folder.")],
    inputs: options.Genotypes,
    output: Annotated[Path, options.output("OUT", "A name ending in .vcf.gz. A .psam file is written beside it.")],
    markers: options.Markers = None,
    samples: options.Samples = None,
    format: options.Format = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Predict tagged CNPs and SNPs in a cohort that has only genotypes, as dosages that plink2 tests."""
    result = hapcnp.predict(
        rules,
        inputs,
        output,
        markers=markers,
        samples=samples,
        format=format,
        threads=threads,
        memory=memory,
        scheduler=scheduler,
    )
    targets = count_label(len(result.predicted) + len(result.unused), "target")
    typer.echo(f"Predicted {len(result.predicted):,} of {targets} in {count_label(result.sample_count, 'sample')}.")
    if result.unused:
        typer.echo(f"{result.unused_table} says why {count_label(len(result.unused), 'rule')} could not be used.")
    load = shlex.join(["plink2", "--vcf", str(result.path), "dosage=DS", "--psam", str(result.psam)])
    typer.echo(f"Wrote {result.path}. Load it with: {load}")
