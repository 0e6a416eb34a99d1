"""The one error type that users see."""

from os import PathLike


class HapcnpError(Exception):
    """A problem that the user can mend: what is wrong, where, and what to do about it."""

    def __init__(
        self, cause: str, remedy: str = "", file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        # Passing every argument on lets the error be pickled on its way back from a worker.
        super().__init__(cause, remedy, file, line)
        self.cause = cause
        self.remedy = remedy
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = (
            "" if self.file is None else f"{self.file}: " if self.line is None else f"{self.file}, line {self.line}: "
        )
        return f"{place}{self.cause.rstrip('.')}. {self.remedy}".rstrip()
