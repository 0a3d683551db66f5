"""`epochcaster check`."""

from pathlib import Path
from typing import Annotated

import typer


def check(config: Annotated[Path, typer.Argument(help="The TOML configuration.")]) -> None:
    """Load a configuration with its models, accounts and certificates, and say what it would serve."""
    from ntrip.caster.blueprint import load_blueprint
    from ntrip.correction.recipe import epoch_in_words
    from ntrip.settings.cautions import cautions

    blueprint = load_blueprint(config)
    settings = blueprint.settings
    for address in settings.caster.listen:
        print(f"listens on {address}")
    for address in settings.caster.tls.listen if settings.caster.tls else ():
        print(f"listens on {address} with TLS")
    if settings.web:
        print(f"web pages on {settings.web.listen}")
    if settings.mqtt:
        print(f"broker {settings.mqtt.url}" + f", as node {settings.caster.node}" * settings.is_cluster)
    for name, source in settings.sources.items():
        reference = "frame or epoch not stated"
        if source.frame and source.epoch:
            epoch = source.epoch if isinstance(source.epoch, float) else None
            reference = f"{source.frame} at {epoch_in_words(epoch)}"
        print(
            f"source {name}: {source.type}, {reference}" + f", observed on {source.date}" * bool(source.date)
        )
    for name, recipes in blueprint.recipes.items():
        recipe = next(iter(recipes.values()))
        access = "public" if recipe.settings.public else "login needed"
        access += ", published to the broker" * recipe.settings.publish
        print(f"mountpoint {name} (from {', '.join(recipes)}; {access}): {recipe.summary()}")
        for model in recipe.plan.models if recipe.plan and recipe.settings.transforms else ():
            print(f"    uses {model.label}")
    for warning in cautions(settings):
        print(f"warning: {warning}")
    print(f"{config} is valid")
