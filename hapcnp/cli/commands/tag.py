"""`hapcnp tag`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

import hapcnp
from hapcnp.cli import options
from hapcnp.cli.options import option
from hapcnp_io.wording import count_label

EXAMPLE = "hapcnp tag calls --targets cnp -o tags"

_RULES, _CHOICE = "Rules", "Choice of tags"


def command(
    inputs: options.Genotypes,
    output: options.OutputFolder,
    targets: Annotated[
        str, option(_RULES, "all|cnp|FILE", "What to tag: everything, a call folder's CNPs, or the markers listed.")
    ] = "all",
    min_r2: Annotated[
        str, option(_RULES, "LIST", "The r² that a rule must reach: one value, or one for each rule size.")
    ] = "0.8,0.9,0.95",
    max_size: Annotated[int, option(_RULES, "N", "The most tags in a rule: 1, 2 or 3.")] = 3,
    max_dist: Annotated[int, option(_RULES, "BASES", "The widest that a rule and its target may span.")] = 100_000,
    min_maf: Annotated[float, option(_RULES, "X", "Rarer SNPs are neither tags nor targets, unless listed.")] = 0.05,
    model: Annotated[
        str, option(_RULES, "NAME", "How haplotypes predict an allele: co-occurrence or one-vs-rest.")
    ] = "co-occurrence",
    min_haplotype_count: Annotated[
        int, option(_RULES, "N", "Pool the haplotypes of a rule's tags that are seen fewer times than this.")
    ] = 0,
    max_rules: Annotated[
        int | None, option(_RULES, "N", "Find no more rules for a SNP that has this many: faster, with more tags.")
    ] = None,
    max_tags: Annotated[int | None, option(_CHOICE, "N", "Stop at this many tags, covering what they can.")] = None,
    force: Annotated[Path | None, option(_CHOICE, "FILE", "SNPs that must be tags, a name a line.")] = None,
    exclude: Annotated[Path | None, option(_CHOICE, "FILE", "SNPs that must not be tags. They stay targets.")] = None,
    effort: Annotated[int, option(_CHOICE, "N", "Steps of local search for each target; 0 only prunes.")] = 20,
    seed: Annotated[int, option(_CHOICE, "N", "Seeds the local search.")] = 1,
    markers: options.Markers = None,
    format: options.Format = None,
    write: options.Write = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Pick tag SNPs, and rules that predict the other SNPs and the CNPs from them."""
    result = hapcnp.tag(
        inputs,
        output,
        targets=targets,
        min_r2=min_r2,
        max_size=max_size,
        max_dist=max_dist,
        min_maf=min_maf,
        model=model,
        min_haplotype_count=min_haplotype_count,
        max_rules=max_rules,
        max_tags=max_tags,
        force=force,
        exclude=exclude,
        effort=effort,
        seed=seed,
        markers=markers,
        format=format,
        write=write or (),
        threads=threads,
        memory=memory,
        scheduler=scheduler,
    )
    fewest = ", the fewest possible," if result.optimal else ""
    covered = f"{sum(result.covered):,} of {count_label(result.target_count, 'target')}"
    typer.echo(f"{count_label(len(result.tags), 'tag')}{fewest} cover{'s' * (len(result.tags) == 1)} {covered}:")
    for size, count in enumerate(result.covered):
        typer.echo(f"{count:>10,} " + (f"by a rule of {count_label(size, 'tag')}" if size else "as tags themselves"))
    for reason, count in Counter(result.untagged.values()).most_common():
        typer.echo(f"{count:>10,} by nothing: {reason}")
    typer.echo(f"Wrote tags.txt, rules.tsv, untagged.tsv and coverage.svg in {result.folder}")
