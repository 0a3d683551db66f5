"""[alerts.NAME]: a webhook or a mailbox that is told of each alarm's beginning and end."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from ntrip.settings.values import HostAndPort, Secret, as_list
from transform.settings.toml_file import BadKey, ConfigPath, Section


def _web_address(secret: SecretStr) -> SecretStr:
    """The address is often the key to a chat room, so no error repeats it."""
    text = secret.get_secret_value()
    try:
        url = urlsplit(text)
        is_right = url.hostname and url.hostname.encode("idna") and url.port != 0
    except ValueError:
        is_right = False
    if not (is_right and re.fullmatch(r"https?://[!-~]+", text)):
        raise ValueError('should be such as "https://chat.example/hooks/abc", in ASCII and without spaces')
    if "@" in url.netloc:
        raise ValueError('holds a login; give the header\'s value as "authorization"')
    return secret


def _plain(secret: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[ -~]+", secret.get_secret_value()):
        raise ValueError("should be one line of ASCII")
    return secret


def _mailbox(text: str) -> str:
    if not re.fullmatch(r"[\w.+'-]+@[\w-]+(\.[\w-]+)*", text, re.ASCII):
        raise ValueError('should be one address without a name, such as "duty@example.org"')
    return text


_Mailbox = Annotated[str, AfterValidator(_mailbox)]
_PlainSecret = Annotated[Secret, AfterValidator(_plain)]


class _Receiver(Section):
    group_s: Annotated[float, Field(ge=0, le=3600)] = 10
    calm_s: Annotated[float, Field(ge=0, le=86_400)] = 120
    timeout_s: Annotated[float, Field(gt=0, le=600)] = 15
    ca_file: ConfigPath | None = None


class WebhookSettings(_Receiver):
    type: Literal["webhook"]
    url: Annotated[Secret, AfterValidator(_web_address)]
    authorization: _PlainSecret | None = None


class MailSettings(_Receiver):
    type: Literal["mail"]
    server: HostAndPort
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: _Mailbox
    to: Annotated[tuple[_Mailbox, ...], BeforeValidator(as_list), Field(min_length=1)]
    user: Annotated[str, Field(pattern=r"^[ -~]+$")] | None = None
    password: _PlainSecret | None = None

    @model_validator(mode="after")
    def _login_is_whole_and_hidden(self) -> Self:
        if bool(self.user) != bool(self.password):
            raise BadKey("password" if self.user else "user", "a login needs both user and password")
        if self.password and self.security == "none":
            raise BadKey("security", 'the password would travel in the clear; use "starttls" or "tls"')
        return self


AlertSettings = Annotated[WebhookSettings | MailSettings, Field(discriminator="type")]
