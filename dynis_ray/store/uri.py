"""URIs that may hold credentials, which must never be shown."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from dynis_ray.errors import JobError

_WITHOUT_PASSWORDS = ("file", "hdfs", "viewfs")  # a : in these is a drive's or a port's
_SECRET_OPTION = re.compile(r"[?&][^=&]*(?:key|sig|token|secret|password)[^=&]*=([^&]+)", re.I)


class Uri(NamedTuple):
    text: str  # for pyarrow
    label: str  # for people: it has no credentials and no options
    secrets: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Uri({self.label!r})"

    def hide_in(self, message: str) -> str:
        """A library's message, made fit to show."""
        message = message.replace(self.text, self.label)
        for secret in self.secrets:
            message = message.replace(secret, "***")
        return message


def parse_uri(text: str, field: str) -> Uri | None:
    """None for a plain path. A password may have any character but @ in it, unescaped."""
    scheme, is_uri, rest = text.partition("://")
    if not is_uri:
        if re.match(r"\w\w+:[/\\][^/\\]*:.*@", text):  # what pathlib makes of a URI
            raise JobError(field, "a URI needs :// after its scheme. Give it as text, not a Path")
        return None
    user = password = ""
    if scheme not in _WITHOUT_PASSWORDS and re.match(r"[^/?@]*:(?!\d+(/[^@]*)?$)", rest):
        if rest.count("@") != 1:
            raise JobError(field, f"expected {scheme}://KEY:SECRET@PLACE, with any other @ as %40")
        credentials, rest = rest.split("@")
        user, password = credentials.split(":", 1)
    escaped = quote(unquote(password), safe="")
    text = f"{scheme}://{user}:{escaped}@{rest}" if user or password else text
    place, _, options = re.sub(r"^[^/?]*@", "", rest).partition("?")
    hidden = {password, escaped, options, *_SECRET_OPTION.findall(f"?{options}")} - {""}
    hidden |= set(map(unquote, hidden))
    return Uri(text, f"{scheme}://{place}", tuple(sorted(hidden, key=len, reverse=True)))
