"""`epochcaster check`."""

from pathlib import Path
from typing import Annotated

import typer


def check(config: Annotated[Path, typer.Argument(help="The TOML configuration.")]) -> None:
    """Load a configuration with its models, accounts and certificates, and say what it would serve."""
    from ntrip.caster.cautions import all_cautions
    from ntrip.caster.config import load_config
    from ntrip.correction.correction import epoch_in_words
    from ntrip.monitor.monitors import load_monitors
    from ntrip.settings.file import blame

    loaded = load_config(config)
    settings, catalog = loaded.settings, loaded.catalog
    with blame(config):
        monitors = load_monitors(loaded)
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
        if source.surveyed_m:
            print("    must send X {:.4f}, Y {:.4f}, Z {:.4f}".format(*source.surveyed_m))
    for name, corrections in loaded.corrections.items():
        correction = next(iter(corrections.values()))
        access = "public" if correction.settings.public else "login needed"
        access += ", published to the broker" * correction.settings.publish
        print(f"mountpoint {name} (from {', '.join(corrections)}; {access}): {correction.summary()}")
        for model in correction.shift.models if correction.shift and correction.settings.transforms else ():
            print(f"    uses {model.label}")
    for name, upload in settings.uploads.items():
        print(f"upload {name}: {upload.mountpoint} to {upload.url}, by NTRIP {upload.ntrip_version}")
        if any(one.needs_gga for one in loaded.corrections[upload.mountpoint].values()):
            place = f"{upload.at[0]:.4f}, {upload.at[1]:.4f}" if upload.at else "the station"
            print(f"    holds only for rovers near {place}")
    for name, monitor in monitors.items():
        print(f"monitor {name}: source {monitor.settings.source} on {monitor.settings.mountpoint}")
        for warning in monitor.expected.warnings:
            print(f"warning: monitors.{name}: {warning}")
    for name in settings.planes:
        with blame(config), blame(f"planes.{name}"):
            plane = catalog.lv03("auto") if name.upper() == "LV03" else catalog.plane(name, "auto")
        print(f"plane {plane.bases[-1].label}")
        for basis in (one for one in plane.bases if one.warning):
            print(f"warning: planes.{name}: {basis.warning}")
    for warning in (*all_cautions(loaded), *loaded.accounts.cautions(settings.mountpoints)):
        print(f"warning: {warning}")
    print(f"{config} is valid")
