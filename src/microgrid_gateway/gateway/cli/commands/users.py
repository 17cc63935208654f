"""``users``: the accounts of both servers."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.arguments import SET_UP, SiteFile

if TYPE_CHECKING:
    from microgrid_gateway.gateway.security.accounts import Accounts

_ROLES = (
    "A viewer reads. An operator also sets the mode and manual setpoints. An engineer also changes limits. "
    "A feed writes only measurements and forecasts."
)
_RoleName = Literal["viewer", "operator", "engineer", "feed"]
_Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.", show_default=False)]


def add(
    site_file: SiteFile,
    name: _Name,
    role: Annotated[_RoleName, typer.Option(help=_ROLES, show_default=False)],
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    from microgrid_gateway.gateway.access import Role
    from microgrid_gateway.gateway.security.accounts import LONGEST_NAME

    if not re.fullmatch(r"\w[\w.@-]*", name) or len(name) > LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot be a name. Use up to {LONGEST_NAME} letters, digits and . _ @ -, "
            "starting with a letter or digit"
        )
    accounts = _accounts(site_file)
    for taken in accounts.roles():
        if taken.casefold() == name.casefold():
            raise InputError(f"{accounts.path} already has {taken!r}. Use `users password` or `users role`")
    accounts.set(name, Role(role), _new_password(name))
    _audit(accounts, name, None, f"added as {role}")
    print(f"Added {name} as {role}.")


def list_users(site_file: SiteFile) -> None:
    """List the users and their roles."""
    roles = _accounts(site_file).roles()
    width = max(map(len, roles), default=0)
    for name, role in roles.items():
        print(f"{name:{width}}  {role}")
    if not roles:
        print(f"There are no users. Add one with: microgrid-gateway users add {site_file} NAME --role ROLE")


def password(site_file: SiteFile, name: _Name) -> None:
    """Give a user a new password, which is asked for or read from standard input."""
    accounts = _accounts(site_file)
    accounts.role_of(name)
    accounts.change(name, password=_new_password(name))
    _audit(accounts, name, None, "new password")
    print(f"{name} has a new password, and must sign in again.")


def role(
    site_file: SiteFile,
    name: _Name,
    new_role: Annotated[_RoleName, typer.Argument(metavar="ROLE", help=_ROLES, show_default=False)],
) -> None:
    """Give a user another role."""
    from microgrid_gateway.gateway.access import Role

    accounts = _accounts(site_file)
    old_role = accounts.change(name, role=Role(new_role))
    _audit(accounts, name, old_role, new_role)
    print(f"{name} is now {new_role}.")


def remove(site_file: SiteFile, name: _Name) -> None:
    """Remove a user."""
    accounts = _accounts(site_file)
    _audit(accounts, name, accounts.remove(name), "removed")
    print(f"Removed {name}.")


def _accounts(site_file: Path) -> "Accounts":
    from microgrid_gateway.gateway.security.accounts import Accounts
    from microgrid_gateway.information_model.site_file import load_site

    return Accounts(load_site(site_file).storage.data_dir)


def _audit(accounts: "Accounts", name: str, old: str | None, new: str) -> None:
    from microgrid_gateway.gateway.security.change_log import audit_change

    audit_change(accounts.path.parent, f"user {name}", old, new)


def _new_password(name: str) -> str:
    """Never an argument, which the shell's history and the process list would show."""
    from microgrid_gateway.gateway.security.passwords import password_in, weakness
    from microgrid_gateway.information_model.text_file import MEGABYTE

    if sys.stdin.isatty():
        text: str = typer.prompt(f"Password for {name}", hide_input=True, confirmation_prompt=True, err=True)
    else:
        text = password_in(sys.stdin.buffer.read(MEGABYTE), Path("standard input"))
    if why := weakness(text, name):
        raise InputError(f"the password {why}. Nothing was changed")
    return text


def register(app: typer.Typer) -> None:
    users = typer.Typer(
        help="Manage accounts. A change needs no restart, and ends the user's sessions.", no_args_is_help=True
    )
    users.command()(add)
    users.command("list")(list_users)
    for command in (password, role, remove):
        users.command()(command)
    app.add_typer(users, name="users", rich_help_panel=SET_UP)
