"""Run the command line in this process."""

from typer.testing import CliRunner

from hapcnp.cli import build_app, command_names


def run_cli(*arguments, status=0):
    """Run `hapcnp ARGUMENTS`, check its exit status, and return the result with its .stdout and .stderr."""
    words = [str(argument) for argument in arguments]
    app = build_app([name for name in command_names() if name in words[:1]])
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
