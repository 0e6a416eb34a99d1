"""`hapcnp plugins`."""

import typer

EXAMPLE = "hapcnp plugins"


def command() -> None:
    """List the formats that can be read and written, and the packages that provide them."""
    from hapcnp_io import registry

    plugins = registry.plugins()
    formats = [(each, plugin) for plugin in plugins for each in plugin.formats]
    width = max((len(each.name) for each, _ in formats), default=0)
    for role in registry.ROLES.values():
        typer.secho(f"Formats for {role}", bold=True)
        for each, plugin in sorted(formats, key=lambda pair: pair[0].name):
            if registry.role(each) == role:
                remarks = [
                    *getattr(each, "suffixes", ()),
                    *(["always written"] if getattr(each, "always", False) else []),
                    *([] if plugin.built_in else [f"from {plugin.package}"]),
                ]
                remark = f" ({', '.join(remarks)})" if remarks else ""
                typer.echo(f"  {each.name:<{width}}  {each.description}{remark}")
        typer.echo()
    for plugin in plugins:
        if plugin.failure:
            typer.echo(f"Failed to load: {plugin.name} from {plugin.package}: {plugin.failure}")
