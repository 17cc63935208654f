"""Who is asking, and what they may do."""

from dataclasses import dataclass
from enum import StrEnum

from microgrid_gateway.information_model.points.point import Right


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"
    FEED = "feed"


_RIGHTS = {
    Role.VIEWER: (),
    Role.OPERATOR: (Right.OPERATE,),
    Role.ENGINEER: (Right.OPERATE, Right.CONFIGURE),
    Role.FEED: (Right.FEED,),
}


@dataclass(frozen=True)
class User:
    """Everyone who is let in may read."""

    name: str
    role: Role
    via: str = ""  # the protocol and the peer's address, for the audit log

    def may(self, right: Right | None) -> bool:
        return right in _RIGHTS[self.role]


def anonymous(via: str) -> User:
    return User("(anonymous)", Role.VIEWER, via)


# For what the gateway does by itself, such as ending manual mode.
GATEWAY = User("(gateway)", Role.ENGINEER)
