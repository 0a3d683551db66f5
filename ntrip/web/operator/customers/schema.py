"""What the customers' API takes and gives. The OpenAPI description is made from these classes."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ntrip.accounts import Account
from ntrip.accounts.user_edit import revision_of

_Month = Annotated[
    str | None, Field(pattern=r"^[2-8][0-9]{3}-(0[1-9]|1[0-2])$", description="In UTC. Default: this one")
]


class _Asked(BaseModel):
    model_config = ConfigDict(extra="forbid")


class ListQuery(_Asked):
    search: str = Field("", max_length=200, description="Words in the name, the groups, or `locked`")
    page: int = Field(1, ge=1)
    per_page: int = Field(100, ge=1, le=1000)


class MonthQuery(_Asked):
    month: _Month = None


class UsageQuery(MonthQuery):
    user: str | None = None
    by: Literal["user", "session"] = "user"


class Rights(_Asked):
    mountpoints: list[str] | None = Field(None, description="Names or patterns, besides those of the groups")
    groups: list[str] | None = None
    max_sessions: int | None = Field(None, ge=1, le=1_000_000)
    expires: date | None = Field(None, description="The last day, in UTC")
    area: str | None = Field(None, description="One of the list's `areas`")
    locked: bool | None = None


class NewUser(Rights):
    """With neither `mountpoints` nor `groups`, the user may use every mountpoint."""

    name: str = Field(max_length=100)


class Change(Rights):
    """What is left out stays as it is. A null or an empty list takes a value away."""

    revision: str | None = Field(None, description="If given, the change is refused unless it is still so")


class User(BaseModel):
    name: str
    mountpoints: list[str]
    groups: list[str]
    max_sessions: int | None
    expires: date | None
    area: str | None
    locked: bool
    operator: bool
    connected: int = Field(description="Sessions on this node just now")
    revision: str = Field(description="Differs after any change to the user")


class Users(BaseModel):
    users: list[User]
    found: int
    groups: list[str]
    areas: list[str] = Field(description="The *.geojson in the accounts file's folder, or one folder below")


class Changed(BaseModel):
    user: User | None = Field(description="Null once it is removed")
    password: str | None = Field(description="If one was generated. It cannot be shown again")
    warnings: list[str]


class Session(BaseModel):
    mountpoint: str | None
    address: str | None
    agent: str | None
    node: str | None
    began: datetime
    seconds: int
    bytes: int
    state: Literal["open", "ended", "interrupted"]
    reason: str | None


class Refused(BaseModel):
    kind: str = Field(description="`refused` or `dropped`")
    mountpoint: str
    address: str
    reason: str
    count: int
    last: datetime


class Usage(BaseModel):
    sessions: int = 0
    seconds: int = 0
    bytes: int = 0


class Edit(BaseModel):
    time: datetime
    text: str


class Activity(BaseModel):
    user: User
    month: str
    usage: Usage | None = Field(description="Of the month. Null without a journal")
    sessions: list[Session] = Field(description="The open ones, and the month's newest; 50 at most")
    refusals: list[Refused] = Field(description="The newest on this node")
    changes: list[Edit] = Field(description="The month's newest")


class Error(BaseModel):
    error: str


def user_of(account: Account, connected: int) -> User:
    return User(
        name=account.name,
        mountpoints=list(account.own_mountpoints),
        groups=list(account.groups),
        max_sessions=account.max_sessions,
        expires=account.expires,
        area=account.area,
        locked=account.locked,
        operator=account.operator,
        connected=connected,
        revision=revision_of(account),
    )
