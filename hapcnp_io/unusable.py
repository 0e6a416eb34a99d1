"""Says what is wrong with an input that no reader can take: missing, empty, or a vendor's raw or binary file."""

import os
from pathlib import Path

from hapcnp_core.errors import HapcnpError
from hapcnp_io.wording import nearest

REPEATED_SAMPLE_REMEDY = "Give each scan an id of its own, or leave one out."

_GENOMESTUDIO = (
    "Export a Final Report with Log R Ratio and B Allele Freq from GenomeStudio, or make a VCF with gtc2vcf."
)
_AS_TEXT = "Save the sheet as tab-separated text or CSV."
_UNPACK = "Unpack it and give the files or their folder."

# What it is, the endings of its name, the bytes that it starts with, and what to do.
_KNOWN: list[tuple[str, tuple[str, ...], tuple[bytes, ...], str]] = [
    ("an Illumina IDAT file of raw bead intensities", (".idat",), (b"IDAT",), _GENOMESTUDIO),
    ("an Illumina GTC file", (".gtc",), (b"gtc\x03", b"gtc\x04", b"gtc\x05"), _GENOMESTUDIO),
    ("a binary Illumina manifest", (".bpm",), (b"BPM\x01",), "Give the CSV manifest of the same array as --markers."),
    ("an Illumina cluster file", (".egt",), (), _GENOMESTUDIO),
    ("a GenomeStudio project", (".bsc",), (), _GENOMESTUDIO),
    (
        "an Affymetrix CEL file of raw probe intensities",
        (".cel",),
        (b"[CEL]", b"\x40\0\0\0\x04\0\0\0"),
        "Run APT (apt-genotype-axiom or apt-probeset-genotype) with --summaries, and give its output folder.",
    ),
    (
        "a binary Affymetrix result file",
        (".chp", ".cnchp", ".cychp", ".oschp"),
        (b"\x3b\x01\0\0",),
        "Export it as text with apt-chp-to-txt or the Chromosome Analysis Suite.",
    ),
    ("an Affymetrix annotation database", (".annot.db",), (), "Give the array's annot.csv file as --markers."),
    ("a spreadsheet", (".xlsx", ".xlsm", ".xls", ".ods"), (b"\xd0\xcf\x11\xe0",), _AS_TEXT),
    ("an archive", (".zip", ".tar", ".tgz", ".7z", ".rar"), (b"PK\x03\x04", b"7z\xbc\xaf", b"Rar!"), _UNPACK),
    ("a file of sequencing reads", (".bam", ".cram", ".fastq", ".fq"), (b"CRAM",), "hapcnp reads SNP-array exports."),
    ("an R data file", (".rds", ".rdata", ".rda"), (), "Write the table from R with write.table(sep = '\\t')."),
]


def check_readable(path: Path) -> None:
    """Stop unless `path` is a folder with something in it or a file with content."""
    try:
        if not path.exists():
            raise HapcnpError("there is no such file or folder", _suggest(path), path)
        if path.is_dir():
            if not any(path.iterdir()):
                raise HapcnpError("the folder is empty", "Give the folder that holds the export.", path)
            return
        if not path.is_file():
            raise HapcnpError("a pipe or device cannot be read twice", "Save it to a file first.", path)
        with path.open("rb") as file:
            if not file.read(1):
                raise HapcnpError("the file is empty", "Export or copy it again.", path)
    except OSError as error:
        raise HapcnpError(f"it cannot be read ({error.strerror})", "Check its name and permissions.", path) from None


def explain_unusable(path: Path) -> HapcnpError | None:
    """The error for a kind of file that hapcnp knows and cannot read, or for a folder of them; else None."""
    files = sorted(each for each in path.iterdir() if each.is_file())[:20] if path.is_dir() else [path]
    for file in files:
        name = file.name.lower().removesuffix(".gz")
        try:
            with file.open("rb") as stream:
                start = stream.read(8)
        except OSError:
            continue
        # The name goes first, because a spreadsheet starts as any zip archive does.
        matches = [kind for kind in _KNOWN if name.endswith(kind[1])]
        matches += [kind for kind in _KNOWN if start.startswith(kind[2])]
        if matches:
            what, _, _, remedy = matches[0]
            return HapcnpError(f"this is {what}, which hapcnp does not read", remedy, file)
    return None


def _suggest(path: Path) -> str:
    neighbours = (
        [each.name for each in path.parent.iterdir()] if os.access(path.parent / ".", os.R_OK | os.X_OK) else []
    )
    close = nearest(path.name, neighbours)
    return f"Did you mean {path.parent / close}?" if close else "Check the path."
