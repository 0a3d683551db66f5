"""[uploads.NAME]: a mountpoint that is pushed to another caster."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ntrip.settings.mountpoints import MountpointSettings
from ntrip.settings.sources import CasterUrl, Place, SourceSettings, VrsSettings
from ntrip.settings.values import Secret
from transform.settings.toml_file import BadKey, ConfigPath, Section


class UploadSettings(Section):
    mountpoint: str
    url: CasterUrl
    password: Secret
    user: str | None = None
    version: Literal[1, 2] | None = None
    ca_file: ConfigPath | None = None
    at: Place | None = None
    timeout_s: PositiveFloat = 15
    max_age_s: Annotated[float, Field(ge=0.5, le=60)] = 5

    @property
    def ntrip_version(self) -> int:
        """NTRIP 1 has no user name, and NTRIP 2 casters expect one."""
        return self.version or (1 if self.user is None else 2)

    @model_validator(mode="after")
    def _fits_the_request(self) -> Self:
        password = self.password.get_secret_value()
        if self.ntrip_version == 1 and (" " in password or not password.isprintable()):
            raise BadKey("password", "NTRIP 1 cannot carry spaces or line ends in it; set version = 2")
        if self.ca_file and not self.url.tls:
            raise BadKey("url", 'a certificate is given, but this is without TLS; begin it with "ntrips://"')
        return self


def check_uploads(
    uploads: Mapping[str, UploadSettings],
    mountpoints: Mapping[str, MountpointSettings],
    sources: Mapping[str, SourceSettings],
) -> None:
    """The other caster's rovers may be anywhere, and we never learn where."""
    targets: dict[str, str] = {}
    for name, upload in uploads.items():
        key, mountpoint = f"uploads.{name}.mountpoint", mountpoints.get(upload.mountpoint)
        if mountpoint is None:
            known = f"use one of {', '.join(mountpoints)}" if mountpoints else "add it"
            raise BadKey(key, f'there is no mountpoint "{upload.mountpoint}"; {known}')
        if mountpoint.area:
            raise BadKey(
                key, 'the other caster\'s rovers may be anywhere; upload a mountpoint without "area"'
            )
        if mountpoint.heights:
            problem = "heights hold only right around a rover, and the other caster's may be anywhere"
            raise BadKey(key, f'{problem}; upload a mountpoint without "heights"')
        if mountpoint.select == "nearest":
            raise BadKey(key, "no base is nearest to all of the other caster's rovers; upload one a base")
        if any(isinstance(sources.get(source), VrsSettings) for source in mountpoint.source):
            problem = "a vrs source has a stream for each rover"
            raise BadKey(key, f'{problem}; upload a "relay" source with "gga" instead')
        if upload.at and not mountpoint.transforms:
            raise BadKey(f"uploads.{name}.at", "has no effect, since the mountpoint is plain; remove it")
        if (other := targets.setdefault(str(upload.url), name)) != name:
            raise BadKey(f"uploads.{name}.url", f"upload {other} goes there too; remove one")
